// A C program's side of the tests in c_library.rs: it sends NV12 frames that lie in its own dma-bufs.

#include <crossfence.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONG_TIME UINT64_C(60000000000)
#define CHECK(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))
#define OK(call) CHECK((call) == XF_OK)
#define REFUSED(words, call) CHECK((call) != XF_OK && strstr(xf_error_message(), words))

static const xf_desc DESC = {.struct_size = sizeof DESC, .width = 50, .height = 30, .format = XF_FORMAT_NV12};

static void fail(int line, const char *what) {
    fprintf(stderr, "camera.c:%d: %s\nthe last error: %s\n", line, what, xf_error_message());
    exit(1);
}

xf_sender *camera_start(const char *name) {
    xf_sender_options options = {.struct_size = sizeof options, .mode = XF_MODE_LOSSLESS};
    xf_device *cpu;
    xf_sender *sender;
    OK(xf_device_create(XF_API_CPU, NULL, &cpu));
    OK(xf_sender_create(cpu, name, &DESC, &options, &sender));
    OK(xf_sender_set_kept_limit(sender, 1));
    xf_device_destroy(cpu);
    return sender;
}

static xf_result register_planes(xf_sender *sender, const xf_native_allocation *planes, xf_frame_slot **slot) {
    xf_handle *handle;
    xf_result result = xf_handle_from_native_memory(&DESC, planes, 2, NULL, NULL, &handle);
    if (result == XF_OK) result = xf_sender_register(sender, handle, slot);
    xf_handle_destroy(handle);
    return result;
}

// False layouts come first, and the stream goes on.
xf_frame_slot *camera_register(xf_sender *sender, const int fds[2], const uint64_t offsets[2], const uint64_t strides[2]) {
    xf_native_allocation planes[2];
    xf_frame_slot *slot;
    for (int index = 0; index < 2; index++) {
        planes[index] = (xf_native_allocation){
            .struct_size = sizeof planes[0],
            .object = fds[index],
            .handle_type = XF_HANDLE_TYPE_DMA_BUF,
            .offset = offsets[index],
            .stride = strides[index],
        };
    }
    planes[1].offset = 1 << 20;
    REFUSED("reaches past the end", register_planes(sender, planes, &slot));
    planes[1].offset = offsets[1];
    planes[0].stride = 49;
    REFUSED("stride shorter than a row", register_planes(sender, planes, &slot));
    planes[0].stride = strides[0];
    planes[0].modifier = planes[1].modifier = UINT64_C(0x0100000000000001);
    REFUSED("modifier 0x0100000000000001", register_planes(sender, planes, &slot));
    planes[0].modifier = planes[1].modifier = 0;

    xf_route_choice route = {.struct_size = sizeof route};
    OK(register_planes(sender, planes, &slot));
    OK(xf_frame_slot_describe(slot, NULL, &route));
    CHECK(route.taken == XF_ROUTE_NATIVE);
    return slot;
}

// Gives whether the frame is still held back by `sync_file`.
int camera_publish(xf_sender *sender, const xf_frame_slot *slot, xf_os_object sync_file) {
    xf_publish_options options = {.struct_size = sizeof options, .sync_file = &sync_file};
    OK(xf_frame_slot_wait_free(slot, LONG_TIME));
    OK(xf_sender_publish(sender, slot, &options, LONG_TIME, NULL));
    return xf_sender_flush(sender, 0) == XF_ERROR_TIMEOUT && strstr(xf_error_message(), "fences pend");
}

void camera_stop(xf_sender *sender, xf_frame_slot *slot) {
    OK(xf_frame_slot_wait_free(slot, LONG_TIME));
    xf_frame_slot_destroy(slot);
    xf_sender_destroy(sender);
}
