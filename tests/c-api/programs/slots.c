// Lent and registered frames, with the test as their receiver.

#define _GNU_SOURCE
#include "check.h"

#ifdef _WIN32
#include <windows.h>

SharedMemory create_shared_memory(size_t size) {
    HANDLE section = CreateFileMappingW(INVALID_HANDLE_VALUE, NULL, PAGE_READWRITE, 0, (DWORD)size, NULL);
    SharedMemory memory = {(xf_os_object)section, MapViewOfFile(section, FILE_MAP_WRITE, 0, 0, 0)};
    CHECK(memory.bytes);
    return memory;
}

void close_object(xf_os_object object) { CHECK(CloseHandle((HANDLE)object)); }
#else
#include <sys/mman.h>
#include <unistd.h>

SharedMemory create_shared_memory(size_t size) {
    int file = memfd_create("pool", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    CHECK(ftruncate(file, (off_t)size) == 0);
    SharedMemory memory = {file, mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0)};
    CHECK(memory.bytes != MAP_FAILED);
    return memory;
}

void close_object(xf_os_object object) { CHECK(close((int)object) == 0); }
#endif

xf_sender *start_stream(const xf_device *device, const xf_desc *desc) {
    xf_sender *sender;
    OK(xf_sender_create(device, name("stream"), desc, STRUCT(xf_sender_options, .mode = XF_MODE_LOSSLESS), &sender));
    reach(1);
    OK(xf_sender_wait_for_receivers(sender, 1, LONG_TIME));
    return sender;
}

void check_slot_route(const xf_frame_slot *slot, xf_route expected) {
    xf_route_choice route = BLANK(route);
    xf_desc desc = BLANK(desc);
    OK(xf_frame_slot_describe(slot, &desc, &route));
    CHECK(desc.size == BYTES);
    if (route.taken != expected) fail(__FILE__, __LINE__, route.text);
}

static xf_frame_slot *lend_filled(xf_sender *sender, int seed) {
    xf_frame_slot *slot;
    OK(xf_sender_lend(sender, LONG_TIME, &slot));
    const xf_resource *resource = xf_frame_slot_resource(slot);
    OK(xf_resource_acquire(resource, XF_ACCESS_READ_WRITE));
    OK(xf_resource_write(resource, pattern(seed), BYTES));
    SAYS(XF_ERROR_INVALID_STATE, "is acquired", xf_sender_publish(sender, slot, NULL, 0, NULL));
    OK(xf_resource_release(resource));
    return slot;
}

static void signal_once(void *fence) { OK(xf_fence_signal(fence, 1)); }

// More frames than can be acquired, published in another order, the last after a fence.
void lending(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_sender *sender = start_stream(cpu, TEXTURE);
    xf_frame_slot *slots[5];
    xf_fence *drawn, *freed;
    OK(xf_fence_open(NULL, name("drawn"), &drawn));
    OK(xf_fence_create(NULL, NULL, &freed));
    for (int index = 0; index < 5; index++) slots[index] = lend_filled(sender, 5 - index);
    check_slot_route(slots[0], XF_ROUTE_MAPPED);

    for (uint64_t step = 1; step <= 5; step++) {
        uint64_t number, timestamp = step - 1;
        xf_publish_options options = {
            .struct_size = sizeof options,
            .timestamp_ns = &timestamp,
            .color_space = XF_COLOR_SPACE_DISPLAY_P3,
            .alpha_mode = XF_ALPHA_MODE_PREMULTIPLIED,
            .metadata = "abcde",
            .metadata_size = (size_t)step,
            .fence = drawn,
            .fence_value = step == 5 ? 1 : 0,
        };
        OK(xf_sender_publish(sender, slots[5 - step], &options, LONG_TIME, &number));
        CHECK(number == step);
    }
    reach(2);

    // The test holds the last frame.
    wait_for(3);
    GIVES(XF_ERROR_TIMEOUT, xf_frame_slot_wait_free(slots[0], 0));
    SAYS(XF_ERROR_INVALID_STATE, "still published", xf_sender_publish(sender, slots[0], NULL, 0, NULL));
    OK(xf_frame_slot_on_free(slots[0], signal_once, freed));
    OK(xf_frame_slot_wait_free(slots[1], LONG_TIME));
    xf_sender_destroy(sender);
    GIVES(XF_ERROR_TIMEOUT, xf_fence_wait(freed, 1, 0));
    reach(4);
    OK(xf_fence_wait(freed, 1, LONG_TIME));
    OK(xf_frame_slot_wait_free(slots[0], 0));

    for (int index = 0; index < 5; index++) xf_frame_slot_destroy(slots[index]);
    xf_fence_destroy(freed);
    xf_fence_destroy(drawn);
    xf_device_destroy(cpu);
}

#define STRIDE 200
#define POOL_SIZE 16384

static void draw_rows(uint8_t *first_row, int seed) {
    for (int row = 0; row < HEIGHT; row++) {
        memcpy(first_row + row * STRIDE, pattern(seed) + row * WIDTH * 4, WIDTH * 4);
    }
}

// A pool of three frames in one object, all of which the test holds.
void shared_memory(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_sender *sender = start_stream(cpu, TEXTURE);
    SharedMemory pool = create_shared_memory(POOL_SIZE);
    const uint64_t offsets[] = {12, 4100, 9000}, stride = STRIDE;
    xf_frame_slot *slots[3];
    for (int index = 0; index < 3; index++) {
        OK(xf_sender_register_shared_memory(sender, pool.object, POOL_SIZE, &offsets[index], &stride, 1, &slots[index]));
        CHECK(xf_frame_slot_resource(slots[index]) == NULL);
        check_slot_route(slots[index], XF_ROUTE_MAPPED);
    }
    close_object(pool.object);
    for (int index = 0; index < 3; index++) {
        draw_rows(pool.bytes + offsets[index], index + 1);
        OK(xf_sender_publish(sender, slots[index], NULL, LONG_TIME, NULL));
    }

    // The pool's last frame went as a copy. Drawing into all three shows the test which it has in place.
    wait_for(2);
    GIVES(XF_ERROR_TIMEOUT, xf_frame_slot_wait_free(slots[1], 0));
    OK(xf_frame_slot_wait_free(slots[2], 0));
    for (int index = 0; index < 3; index++) draw_rows(pool.bytes + offsets[index], index + 4);
    reach(3);

    for (int index = 0; index < 3; index++) OK(xf_frame_slot_wait_free(slots[index], LONG_TIME));
    OK(xf_sender_set_kept_limit(sender, 0));
    OK(xf_sender_publish(sender, slots[0], NULL, LONG_TIME, NULL));
    OK(xf_frame_slot_wait_free(slots[0], 0));
    OK(xf_sender_flush(sender, LONG_TIME));
    for (int index = 0; index < 3; index++) xf_frame_slot_destroy(slots[index]);
    xf_sender_destroy(sender);
    xf_device_destroy(cpu);
}

// The newest frame comes back, and is drawn over before the test attaches.
void reclaiming(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    SharedMemory memory = create_shared_memory(POOL_SIZE);
    const uint64_t offset = 0, stride = STRIDE;
    xf_sender *sender;
    xf_frame_slot *slot;
    OK(xf_sender_create(cpu, name("stream"), TEXTURE, NULL, &sender));
    OK(xf_sender_set_kept_limit(sender, 1));
    OK(xf_sender_register_shared_memory(sender, memory.object, POOL_SIZE, &offset, &stride, 1, &slot));
    draw_rows(memory.bytes, 1);
    OK(xf_sender_publish(sender, slot, NULL, LONG_TIME, NULL));
    GIVES(XF_ERROR_TIMEOUT, xf_frame_slot_wait_free(slot, 0));
    OK(xf_sender_reclaim(sender, LONG_TIME));
    OK(xf_frame_slot_wait_free(slot, 0));
    draw_rows(memory.bytes, 2);
    reach(1);
    wait_for(2);
    xf_frame_slot_destroy(slot);
    xf_sender_destroy(sender);
    xf_device_destroy(cpu);
}

// A stream of buffers: the test's own by its handle, and then one in shared memory.
void handle_as_frame(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_sender *sender = start_stream(cpu, BUFFER);
    SharedMemory memory = create_shared_memory(POOL_SIZE);
    const uint64_t offset = 7, stride = 0;
    xf_frame_slot *slots[2];
    xf_handle *handle;
    OK(xf_sender_set_kept_limit(sender, 2));
    OK(xf_handle_open(name("buffer"), XF_ACCESS_READ_WRITE, &handle));
    OK(xf_sender_register(sender, handle, &slots[0]));
    xf_handle_destroy(handle);
    memcpy(memory.bytes + offset, pattern(2), BYTES);
    OK(xf_sender_register_shared_memory(sender, memory.object, offset + BYTES, &offset, &stride, 1, &slots[1]));

    for (int index = 0; index < 2; index++) {
        check_slot_route(slots[index], XF_ROUTE_MAPPED);
        OK(xf_sender_publish(sender, slots[index], NULL, LONG_TIME, NULL));
        OK(xf_frame_slot_wait_free(slots[index], LONG_TIME));
        xf_frame_slot_destroy(slots[index]);
    }
    xf_sender_destroy(sender);
    xf_device_destroy(cpu);
}

// A ring of two, whose frames the test holds. The argument is its XF_SHORTAGE_*.
void fixed_ring(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_shortage shortage = (xf_shortage)atoi(arguments[0]);
    xf_sender *sender;
    xf_frame_slot *slots[2], *third;
    xf_sender_options *options =
        STRUCT(xf_sender_options, .mode = XF_MODE_LOSSLESS, .fixed_frames = 2, .shortage = shortage);
    OK(xf_sender_create(cpu, name("stream"), TEXTURE, options, &sender));
    reach(1);
    OK(xf_sender_wait_for_receivers(sender, 1, LONG_TIME));
    for (int index = 0; index < 2; index++) slots[index] = lend_filled(sender, index + 1);
    SAYS(XF_ERROR_TIMEOUT, "2 frames", xf_sender_lend(sender, 0, &third));
    for (int index = 0; index < 2; index++) {
        OK(xf_sender_publish(sender, slots[index], NULL, LONG_TIME, NULL));
        xf_frame_slot_destroy(slots[index]);
    }

    wait_for(2);
    GIVES(shortage == XF_SHORTAGE_COPY ? XF_OK : XF_ERROR_TIMEOUT, xf_sender_lend(sender, 0, &third));
    xf_frame_slot_destroy(third);
    reach(3);
    for (int index = 0; index < 2; index++) slots[index] = lend_filled(sender, 0);
    for (int index = 0; index < 2; index++) xf_frame_slot_destroy(slots[index]);
    xf_sender_destroy(sender);
    xf_device_destroy(cpu);
}

typedef struct {
    xf_frame_slot *slot;
    xf_fence *progress;
} Call;

static void must_not_run(void *what) { fail(__FILE__, __LINE__, what); }

// It lingers, so that a destroy that did not wait for it would return first.
static void linger(void *user) {
    Call *call = user;
    OK(xf_fence_signal(call->progress, 1));
    GIVES(XF_ERROR_TIMEOUT, xf_fence_wait(call->progress, 99, 200000000));
    OK(xf_frame_slot_wait_free(call->slot, 0));
    OK(xf_fence_signal(call->progress, 2));
}

static void destroy_own_slot(void *user) {
    Call *call = user;
    xf_frame_slot_destroy(call->slot);
    OK(xf_fence_signal(call->progress, 3));
}

void free_callbacks(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_sender *sender;
    Call call;
    OK(xf_sender_create(cpu, name("stream"), TEXTURE, NULL, &sender));
    OK(xf_fence_create(NULL, NULL, &call.progress));

    // The newest frame is not free until the next replaces it.
    xf_frame_slot *cancelled = lend_filled(sender, 1);
    OK(xf_sender_publish(sender, cancelled, NULL, LONG_TIME, NULL));
    OK(xf_frame_slot_on_free(cancelled, must_not_run, "a cancelled callback ran"));
    xf_frame_slot_destroy(cancelled);

    call.slot = lend_filled(sender, 2);
    OK(xf_frame_slot_on_free(call.slot, linger, &call));
    OK(xf_fence_wait(call.progress, 1, LONG_TIME));
    xf_frame_slot_destroy(call.slot);
    OK(xf_fence_wait(call.progress, 2, 0));

    call.slot = lend_filled(sender, 3);
    OK(xf_sender_publish(sender, call.slot, NULL, LONG_TIME, NULL));
    OK(xf_frame_slot_on_free(call.slot, destroy_own_slot, &call));
    xf_sender_destroy(sender);
    OK(xf_fence_wait(call.progress, 3, LONG_TIME));
    xf_fence_destroy(call.progress);
    xf_device_destroy(cpu);
}

void send_native_frame(const xf_device *device, const xf_native_allocation *allocation) {
    xf_adapter adapter = BLANK(adapter);
    xf_handle *handle;
    xf_sender *sender;
    xf_frame_slot *slot;
    OK(xf_device_describe(device, NULL, &adapter));
    OK(xf_handle_from_native_memory(TEXTURE, allocation, 1, &adapter, NULL, &handle));
    OK(xf_sender_create(device, name("stream"), TEXTURE, STRUCT(xf_sender_options, .mode = XF_MODE_LOSSLESS), &sender));
    OK(xf_sender_set_kept_limit(sender, 1));
    OK(xf_sender_register(sender, handle, &slot));
    xf_handle_destroy(handle);
    check_slot_route(slot, XF_ROUTE_NATIVE);
    reach(1);

    OK(xf_sender_wait_for_receivers(sender, 2, LONG_TIME));
    OK(xf_sender_publish(sender, slot, NULL, LONG_TIME, NULL));
    OK(xf_sender_flush(sender, LONG_TIME));
    OK(xf_frame_slot_wait_free(slot, LONG_TIME));
    xf_frame_slot_destroy(slot);
    xf_sender_destroy(sender);
}
