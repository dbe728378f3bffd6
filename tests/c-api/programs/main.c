// scenes SCENE NAME [ARGUMENT...]

#include "check.h"

#ifdef _WIN32
#define SYSTEM_SCENES(X) X(own_d3d11) X(d3d11_frames) X(stays_loaded)
#else
#define SYSTEM_SCENES(X) X(own_vulkan) X(own_opengl) X(headless_opengl) X(forked) X(opaque_fd_frame)
#endif
#define SCENES(X)                                                                               \
    X(nulls) X(bad_values) X(errors) X(wrong_sizes) X(misaligned) X(newer_structs) X(objects)   \
    X(fences) X(handles) X(packed_fence) X(sending) X(receiving) X(directory)                 \
    X(lending) X(shared_memory) X(handle_as_frame) X(fixed_ring) X(free_callbacks)              \
    X(reclaiming) X(slot_misuse) SYSTEM_SCENES(X)

#define DECLARE(scene) void scene(void);
SCENES(DECLARE)

char **arguments;
static const char *stem;
static xf_fence *turns;

void fail(const char *file, int line, const char *what) {
    fprintf(stderr, "%s:%d: %s\nthe last error: %s\n", file, line, what, xf_error_message());
    exit(1);
}

const char *name(const char *part) {
    static char names[4][200];
    static int count;
    char *text = names[count++ % 4];
    snprintf(text, sizeof names[0], "%s \xc3\xa9 %s", stem, part);
    return text;
}

xf_device *create_device(xf_api api) {
    xf_device *device;
    OK(xf_device_create(api, NULL, &device));
    return device;
}

const uint8_t *pattern(int seed) {
    static uint8_t bytes[BYTES];
    for (int at = 0; at < BYTES; at++) bytes[at] = (uint8_t)(at * 7 + at / 251 + seed * 13);
    return bytes;
}

void check_holds(const xf_resource *resource, int seed) {
    uint8_t bytes[BYTES];
    OK(xf_resource_read(resource, bytes, BYTES));
    CHECK(memcmp(bytes, pattern(seed), BYTES) == 0);
}

void check_route(const xf_resource *resource, xf_route expected) {
    xf_route_choice route = BLANK(route);
    OK(xf_resource_describe(resource, NULL, &route));
    if (route.taken != expected) fail(__FILE__, __LINE__, route.text);
}

void reach(uint64_t step) { OK(xf_fence_signal(turns, step)); }

void wait_for(uint64_t step) { OK(xf_fence_wait(turns, step, LONG_TIME)); }

int main(int argc, char **argv) {
    CHECK(argc >= 3);
    stem = argv[2];
    arguments = argv + 3;
    OK(xf_fence_open(NULL, name("turns"), &turns));
#define PLAY(scene)                     \
    if (strcmp(argv[1], #scene) == 0) { \
        scene();                        \
        xf_fence_destroy(turns);        \
        return 0;                       \
    }
    SCENES(PLAY)
    return 2;
}
