// Programs that were built with a newer header, or that get their structs wrong.

#include "check.h"

// What follows a struct must be neither read nor written.
#define BEYOND UINT64_C(0xA5A5A5A5A5A5A5A5)

void wrong_sizes(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_resource *texture, *none;
    xf_desc *desc = STRUCT(xf_desc, );
    xf_create_options *options = STRUCT(xf_create_options, .name = name("lost"));
    OK(xf_resource_create(cpu, TEXTURE, NULL, &texture));

    // No version's struct has these sizes. The first is that of the pointer.
    size_t sizes[] = {sizeof desc, 0, 1, sizeof *desc - 8, sizeof *options + 2, 4096 + 8, SIZE_MAX};
    for (size_t index = 0; index < sizeof sizes / sizeof *sizes; index++) {
        desc->struct_size = options->struct_size = sizes[index];
        BAD("struct_size of `desc`", xf_resource_describe(texture, desc, NULL));
        BAD("struct_size of `options`", xf_resource_create(cpu, TEXTURE, options, &none));
    }
    xf_resource_destroy(texture);
    xf_device_destroy(cpu);
}

// As in a program that packs its structs.
void misaligned(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_resource *texture;
    uint64_t room[8] = {0};
    void *odd = (char *)room + 1;
    xf_desc found;
    memcpy(odd, TEXTURE, sizeof found);
    OK(xf_resource_create(cpu, odd, NULL, &texture));
    OK(xf_resource_describe(texture, odd, NULL));
    memcpy(&found, odd, sizeof found);
    CHECK(found.struct_size == sizeof found && found.width == WIDTH && found.size == BYTES);
    BAD("`fences` is not aligned", xf_fence_wait_all(odd, room, 1, 0));
    xf_resource_destroy(texture);
    xf_device_destroy(cpu);
}

void newer_structs(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_resource *texture, *other;

    struct { xf_desc known; uint64_t added, beyond; } desc = {*TEXTURE, 0, BEYOND};
    desc.known.struct_size += sizeof desc.added;
    OK(xf_resource_create(cpu, &desc.known, NULL, &texture));
    // A wish that this version cannot grant is not passed over.
    desc.added = UINT64_C(1) << 56;
    SAYS(XF_ERROR_UNSUPPORTED, "newer library", xf_resource_create(cpu, &desc.known, NULL, &other));

    OK(xf_resource_describe(texture, &desc.known, NULL));
    CHECK(desc.known.struct_size == sizeof(xf_desc) + sizeof desc.added && desc.known.size == BYTES);
    CHECK(desc.added == 0 && desc.beyond == BEYOND);

    // An array's items are as far apart as the program has them.
    struct { xf_grant known; uint64_t added; } grants[] = {
        {{sizeof grants[0], XF_GRANTEE_EVERYONE, XF_ACCESS_READ, NULL}, 0},
        {{sizeof grants[0], XF_GRANTEE_USER, XF_ACCESS_READ, "nobody has this name"}, 0},
    };
    xf_create_options *options =
        STRUCT(xf_create_options, .name = name("new"), .grant_count = 2, .grants = &grants[0].known);
    CHECK(xf_resource_create(cpu, TEXTURE, options, &other) && strstr(xf_error_message(), "nobody has"));
    grants[1].known.struct_size = sizeof(xf_grant);
    BAD("differ in struct_size", xf_resource_create(cpu, TEXTURE, options, &other));
    options->grant_count = 1;
    OK(xf_resource_create(cpu, TEXTURE, options, &other));

    xf_resource_destroy(other);
    xf_resource_destroy(texture);
    xf_device_destroy(cpu);
}
