// Sends frames from the program's own pool with no copy, as a decoder would, once a receiver has come.
// Linux only. On Windows, a section from CreateFileMapping takes the memfd's place.
//
//     cc pool_sender.c $(pkg-config --cflags --libs crossfence) -o pool_sender && ./pool_sender NAME

#define _GNU_SOURCE
#include <crossfence.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { WIDTH = 640, HEIGHT = 360, FRAME_SIZE = WIDTH * HEIGHT * 4, POOL_FRAMES = 6 };

#define XF(call) require((call) == XF_OK, #call)

static void require(int has_worked, const char *what) {
    if (has_worked) return;
    fprintf(stderr, "failed: %s\n%s\n", what, xf_error_message());
    exit(1);
}

typedef struct {
    uint8_t *pixels;
    xf_frame_slot *slot;
} Frame;

// A pipe, as the queue of frames that are free.
static int free_frames[2];

// It runs on a thread of the sender's.
static void put_back(void *frame) {
    require(write(free_frames[1], &frame, sizeof frame) > 0, "write");
}

int main(int argc, char **argv) {
    xf_desc desc = {.struct_size = sizeof desc, .width = WIDTH, .height = HEIGHT, .format = XF_FORMAT_RGBA8};
    xf_sender_options options = {.struct_size = sizeof options, .mode = XF_MODE_LOSSLESS};
    xf_device *cpu;
    xf_sender *sender;
    XF(xf_device_create(XF_API_CPU, NULL, &cpu));
    XF(xf_sender_create(cpu, argc > 1 ? argv[1] : "example", &desc, &options, &sender));

    size_t size = POOL_FRAMES * FRAME_SIZE;
    int memfd = memfd_create("pool", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    require(ftruncate(memfd, (off_t)size) == 0 && pipe(free_frames) == 0, "making the pool");
    uint8_t *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, memfd, 0);
    require(memory != MAP_FAILED, "mmap");

    Frame pool[POOL_FRAMES];
    for (int index = 0; index < POOL_FRAMES; index++) {
        uint64_t offset = (uint64_t)index * FRAME_SIZE, stride = WIDTH * 4;
        pool[index].pixels = memory + offset;
        XF(xf_sender_register_shared_memory(sender, memfd, size, &offset, &stride, 1, &pool[index].slot));
        put_back(&pool[index]);
    }

    XF(xf_sender_wait_for_receivers(sender, 1, XF_FOREVER));
    for (int step = 1; step <= 16; step++) {
        Frame *frame;
        require(read(free_frames[0], &frame, sizeof frame) > 0, "read");
        memset(frame->pixels, step, FRAME_SIZE);
        XF(xf_sender_publish(sender, frame->slot, NULL, XF_FOREVER, NULL));
        XF(xf_frame_slot_on_free(frame->slot, put_back, frame));
    }

    XF(xf_sender_flush(sender, XF_FOREVER));
    for (int index = 0; index < POOL_FRAMES; index++) xf_frame_slot_destroy(pool[index].slot);
    xf_sender_destroy(sender);
    xf_device_destroy(cpu);
    return 0;
}
