// Textures, buffers, fences and handles, shared with the test.

#define _POSIX_C_SOURCE 200809L
#include "check.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>
#endif

static void check_planes(const xf_device *cpu) {
    xf_resource *nv12;
    xf_cpu_plane chroma = BLANK(chroma);
    xf_desc desc = {sizeof desc, 5, 3, XF_FORMAT_NV12, 0, 0};
    OK(xf_resource_create(cpu, &desc, NULL, &nv12));
    OK(xf_resource_describe(nv12, &desc, NULL));
    CHECK(desc.size == 5 * 3 + 6 * 2 && desc.usage == (XF_USAGE_COPY | XF_USAGE_SAMPLED));
    OK(xf_resource_write(nv12, pattern(1), (size_t)desc.size));
    OK(xf_cpu_get_plane(nv12, 1, &chroma));
    CHECK(chroma.rows == 2 && chroma.row_bytes == 6 && chroma.access == XF_ACCESS_READ_WRITE);
    CHECK(memcmp((uint8_t *)chroma.data + chroma.stride, pattern(1) + 5 * 3 + 6, 6) == 0);
    xf_resource_destroy(nv12);
}

void objects(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_resource *texture, *buffer, *answer;
    xf_handle *handle;

    xf_handle_info info = BLANK(info);
    xf_desc desc = BLANK(desc);
    xf_adapter adapter = BLANK(adapter);
    OK(xf_handle_open(name("texture"), XF_ACCESS_READ, &handle));
    OK(xf_handle_describe(handle, &info, &desc, &adapter));
    CHECK(info.kind == XF_KIND_TEXTURE && info.sharing == XF_SHARING_ANY_ADAPTER);
    CHECK(info.access == XF_ACCESS_READ && info.handle_type == XF_HANDLE_TYPE_NONE);
    CHECK(desc.width == WIDTH && desc.height == HEIGHT && desc.format == XF_FORMAT_RGBA8 && desc.size == BYTES);
    CHECK(desc.usage == (XF_USAGE_COPY | XF_USAGE_SAMPLED | XF_USAGE_RENDER_TARGET));
    CHECK(strcmp(adapter.name, "CPU") == 0 && adapter.luid == 0);

    OK(xf_resource_import(cpu, handle, XF_ROUTE_COPIED, &texture));
    xf_handle_destroy(handle);
    check_route(texture, XF_ROUTE_COPIED);
    check_holds(texture, 1);
    GIVES(XF_ERROR_ACCESS_DENIED, xf_resource_acquire(texture, XF_ACCESS_READ_WRITE));
    OK(xf_resource_open(cpu, name("buffer"), &buffer));
    check_route(buffer, XF_ROUTE_MAPPED);
    check_holds(buffer, 2);
    OK(xf_resource_write(buffer, pattern(3), BYTES));

    desc.usage = XF_USAGE_STORAGE;
    xf_create_options *options =
        STRUCT(xf_create_options, .name = name("answer"), .sharing = XF_SHARING_ANY_ADAPTER);
    OK(xf_resource_create(cpu, &desc, options, &answer));
    OK(xf_resource_acquire(answer, XF_ACCESS_READ_WRITE));
    GIVES(XF_ERROR_INVALID_STATE, xf_resource_acquire(answer, XF_ACCESS_READ));
    xf_cpu_plane plane = BLANK(plane);
    OK(xf_cpu_get_plane(answer, 0, &plane));
    for (uint32_t row = 0; row < plane.rows; row++) {
        memcpy((uint8_t *)plane.data + row * plane.stride, pattern(4) + row * plane.row_bytes, plane.row_bytes);
    }
    OK(xf_resource_release(answer));
    reach(1);
    wait_for(2);

    check_planes(cpu);
    OK(xf_resource_acquire(answer, XF_ACCESS_READ));
    xf_resource_destroy(answer);
    xf_resource_destroy(buffer);
    xf_resource_destroy(texture);
    xf_device_destroy(cpu);
}

static int is_ready(xf_os_object pollable, int milliseconds) {
#ifdef _WIN32
    return WaitForSingleObject((HANDLE)pollable, (DWORD)milliseconds) == WAIT_OBJECT_0;
#else
    return poll(&(struct pollfd){.fd = (int)pollable, .events = POLLIN}, 1, milliseconds) == 1;
#endif
}

void fences(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_fence *ours, *theirs;
    xf_handle *handle;
    OK(xf_fence_create(cpu, STRUCT(xf_create_options, .name = name("ours")), &ours));
    OK(xf_handle_open(name("theirs"), XF_ACCESS_READ, &handle));
    GIVES(XF_ERROR_UNSUPPORTED, xf_fence_import(NULL, handle, XF_ROUTE_NATIVE, &theirs));
    GIVES(XF_ERROR_UNSUPPORTED, xf_fence_import(cpu, handle, XF_ROUTE_NATIVE, &theirs));
    OK(xf_fence_import(NULL, handle, XF_ROUTE_BEST, &theirs));
    xf_handle_destroy(handle);
    GIVES(XF_ERROR_ACCESS_DENIED, xf_fence_signal(theirs, 1));
    BAD("no device", xf_fence_queue_wait(theirs, 1));

    xf_route_choice route = BLANK(route);
    OK(xf_fence_get_route(ours, &route));
    CHECK(route.taken == XF_ROUTE_MAPPED && strstr(route.text, "mapped; not native: ") == route.text);
    OK(xf_fence_signal(ours, 3));
    BAD("cannot go down", xf_fence_signal(ours, 2));
    OK(xf_fence_queue_signal(ours, UINT64_C(1) << 40));
    OK(xf_fence_queue_wait(ours, 4));
    OK(xf_device_finish(cpu, LONG_TIME));

    xf_fence_watch *reached, *never;
    xf_os_object reached_object, never_object;
    OK(xf_fence_watch_create(theirs, 5, &reached_object, &reached));
    OK(xf_fence_watch_create(theirs, 9, &never_object, &never));
    CHECK(!is_ready(reached_object, 0));
    GIVES(XF_ERROR_TIMEOUT, xf_fence_watch_result(reached));
    const xf_fence *both[] = {ours, theirs};
    GIVES(XF_ERROR_TIMEOUT, xf_fence_wait_all(both, (uint64_t[]){1, 5}, 2, 1000));
    reach(1);

    size_t index;
    uint64_t value;
    OK(xf_fence_wait_any(both, (uint64_t[]){UINT64_MAX, 5}, 2, XF_FOREVER, &index));
    OK(xf_fence_wait_all(both, (uint64_t[]){1, 5}, 2, 0));
    OK(xf_fence_get_value(theirs, &value));
    CHECK(index == 1 && value == 7 && is_ready(reached_object, 60000));
    OK(xf_fence_watch_result(reached));
    reach(2);

    // The test drops its fence.
    CHECK(is_ready(never_object, 60000));
    GIVES(XF_ERROR_ABANDONED, xf_fence_watch_result(never));
    GIVES(XF_ERROR_ABANDONED, xf_fence_wait(theirs, 9, LONG_TIME));
    CHECK(xf_error_hresult() == 0x80);
    xf_fence_watch_destroy(never);
    xf_fence_watch_destroy(reached);
    xf_fence_destroy(theirs);
    xf_fence_destroy(ours);
    xf_device_destroy(cpu);
}

static void check_handle_holds(const xf_device *cpu, xf_handle *handle, int seed) {
    xf_resource *resource;
    OK(xf_resource_import(cpu, handle, XF_ROUTE_BEST, &resource));
    xf_handle_destroy(handle);
    check_route(resource, XF_ROUTE_MAPPED);
    check_holds(resource, seed);
    xf_resource_destroy(resource);
}

// The arguments are a bequeathed texture's token, and on Windows the test's process id. On Linux
// standard input is a socket.
void handles(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_handle *inherited, *handle, *read_only;
    OK(xf_handle_inherit(arguments[0], &inherited));

    xf_os_object packed;
    OK(xf_handle_pack(inherited, &packed));
    check_handle_holds(cpu, inherited, 1);
    for (int time = 0; time < 2; time++) {
        OK(xf_handle_unpack(packed, &handle));
        check_handle_holds(cpu, handle, 1);
    }

    xf_fence *fence;
    xf_handle_info info = BLANK(info);
    xf_desc desc = *TEXTURE;
    OK(xf_fence_create(NULL, NULL, &fence));
    OK(xf_fence_export(fence, &handle));
    OK(xf_handle_describe(handle, &info, &desc, NULL));
    CHECK(info.kind == XF_KIND_FENCE && info.access == XF_ACCESS_READ_WRITE && !desc.width && !desc.size);
    xf_handle_destroy(handle);
    xf_fence_destroy(fence);

    xf_resource *buffer;
    OK(xf_resource_create(cpu, BUFFER, NULL, &buffer));
    OK(xf_resource_write(buffer, pattern(2), BYTES));
    OK(xf_resource_export(buffer, &handle));
    OK(xf_handle_to_read_only(handle, &read_only));
    xf_handle_destroy(handle);
    xf_resource_destroy(buffer);

    char token[XF_TOKEN_SIZE];
#ifdef _WIN32
    CHECK(CloseHandle((HANDLE)packed));
    xf_os_object test = (xf_os_object)OpenProcess(PROCESS_DUP_HANDLE, FALSE, (DWORD)atol(arguments[1]));
    OK(xf_handle_duplicate_into(read_only, test, token));
    printf("token %s\n", token);
    GIVES(XF_ERROR_UNSUPPORTED, xf_handle_send(read_only, test, 0));
    GIVES(XF_ERROR_UNSUPPORTED, xf_handle_receive(test, 0, &handle));
#else
    CHECK(close((int)packed) == 0);
    OK(xf_handle_receive(STDIN_FILENO, LONG_TIME, &handle));
    check_handle_holds(cpu, handle, 1);
    OK(xf_handle_send(read_only, STDIN_FILENO, LONG_TIME));
    GIVES(XF_ERROR_UNSUPPORTED, xf_handle_duplicate_into(read_only, 1, token));

    // Unlike a Rust program, this one would die of SIGPIPE.
    wait_for(1);
    CHECK(xf_handle_send(read_only, STDIN_FILENO, LONG_TIME) != XF_OK);
#endif
    xf_handle_destroy(read_only);
    xf_device_destroy(cpu);
}

// Standard input is the test's fence, packed.
void packed_fence(void) {
    xf_handle *handle;
    xf_fence *fence;
#ifdef _WIN32
    OK(xf_handle_unpack((xf_os_object)GetStdHandle(STD_INPUT_HANDLE), &handle));
#else
    OK(xf_handle_unpack(STDIN_FILENO, &handle));
#endif
    OK(xf_fence_import(NULL, handle, XF_ROUTE_BEST, &fence));
    xf_handle_destroy(handle);
    OK(xf_fence_wait(fence, 5, LONG_TIME));
    OK(xf_fence_signal(fence, 6));
    xf_fence_destroy(fence);
}

#ifndef _WIN32
// A child has not acquired what its parent had, and acquires it for itself.
void forked(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_resource *buffer;
    OK(xf_resource_create(cpu, BUFFER, STRUCT(xf_create_options, .route = XF_ROUTE_COPIED), &buffer));
    OK(xf_resource_acquire(buffer, XF_ACCESS_READ));
    pid_t child = fork();
    if (child == 0) {
        xf_cpu_plane plane = BLANK(plane);
        OK(xf_resource_acquire(buffer, XF_ACCESS_READ_WRITE));
        OK(xf_cpu_get_plane(buffer, 0, &plane));
        memcpy(plane.data, pattern(1), BYTES);
        OK(xf_resource_release(buffer));
        _exit(0);
    }
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    OK(xf_resource_release(buffer));
    check_route(buffer, XF_ROUTE_COPIED);
    check_holds(buffer, 1);
    xf_resource_destroy(buffer);
    xf_device_destroy(cpu);
}
#endif
