// Receives a stream on the CPU, and prints the first bytes of each frame, read in place.
//
//     cc receiver.c $(pkg-config --cflags --libs crossfence) -o receiver && ./receiver NAME

#include <crossfence.h>
#include <inttypes.h>
#include <stdio.h>

static xf_result print_frame(const xf_frame *frame) {
    xf_frame_info info = {.struct_size = sizeof info};
    xf_cpu_plane plane = {.struct_size = sizeof plane};
    xf_result result = xf_frame_describe(frame, &info);
    if (result == XF_OK) result = xf_cpu_get_plane(xf_frame_resource(frame), 0, &plane);
    if (result != XF_OK) return result;

    printf("frame %" PRIu64 ":", info.number);
    for (size_t at = 0; at < 4 && at < plane.row_bytes; at++) {
        printf(" %d", ((const uint8_t *)plane.data)[at]);
    }
    printf("\n");
    return XF_OK;
}

int main(int argc, char **argv) {
    const char *name = argc > 1 ? argv[1] : "example";
    xf_receiver_options options = {.struct_size = sizeof options, .wait_for_sender_ns = XF_FOREVER};
    xf_device *device = NULL;
    xf_receiver *receiver = NULL;

    xf_result result = xf_device_create(XF_API_CPU, NULL, &device);
    if (result == XF_OK) result = xf_receiver_open(device, name, &options, &receiver);
    while (result == XF_OK) {
        xf_frame *frame = NULL;
        result = xf_receiver_next(receiver, XF_FOREVER, &frame);
        if (result == XF_OK) result = print_frame(frame);
        xf_frame_release(frame);
    }
    if (result != XF_ERROR_ENDED) fprintf(stderr, "%s\n", xf_error_message());

    xf_receiver_destroy(receiver);
    xf_device_destroy(device);
    return result != XF_ERROR_ENDED;
}
