// Bad input to the calls for lent and registered frames. The stream goes on after all of it.

#include "check.h"

#define NIL(what, call) BAD("`" what "` is NULL", call)
#define SIZE 4096
#define NOT_OPEN 0x7ffff0

static xf_device *cpu;
static xf_sender *sender;
static xf_frame_slot *slot, *none;
static SharedMemory memory;

static xf_result register_at(xf_os_object object, uint64_t size, uint64_t offset, uint64_t stride) {
    none = slot;
    xf_result result = xf_sender_register_shared_memory(sender, object, size, &offset, &stride, 1, &none);
    CHECK(none == NULL);
    return result;
}

static void null_arguments(const xf_handle *handle) {
    const uint64_t zero = 0, stride = WIDTH * 4;
    NIL("sender", xf_sender_lend(NULL, 0, &none));
    NIL("slot", xf_sender_lend(sender, 0, NULL));
    NIL("sender", xf_sender_register(NULL, handle, &none));
    NIL("handle", xf_sender_register(sender, NULL, &none));
    NIL("slot", xf_sender_register(sender, handle, NULL));
    NIL("sender", xf_sender_register_shared_memory(NULL, memory.object, SIZE, &zero, &stride, 1, &none));
    NIL("offsets", xf_sender_register_shared_memory(sender, memory.object, SIZE, NULL, &stride, 1, &none));
    NIL("strides", xf_sender_register_shared_memory(sender, memory.object, SIZE, &zero, NULL, 1, &none));
    NIL("slot", xf_sender_register_shared_memory(sender, memory.object, SIZE, &zero, &stride, 1, NULL));
    NIL("sender", xf_sender_reclaim(NULL, 0));
    NIL("sender", xf_sender_set_kept_limit(NULL, 1));
    NIL("sender", xf_sender_publish(NULL, slot, NULL, 0, NULL));
    NIL("slot", xf_sender_publish(sender, NULL, NULL, 0, NULL));
    NIL("slot", xf_frame_slot_describe(NULL, NULL, NULL));
    NIL("slot", xf_frame_slot_wait_free(NULL, 0));
    NIL("slot", xf_frame_slot_on_free(NULL, free, NULL));
    NIL("callback", xf_frame_slot_on_free(slot, NULL, NULL));
    CHECK(xf_frame_slot_resource(NULL) == NULL);
    xf_frame_slot_destroy(NULL);
}

static void false_layouts(void) {
    const uint64_t two[] = {0, 2048};
    BAD("stride shorter than a row", register_at(memory.object, SIZE, 0, WIDTH * 4 - 4));
    BAD("past the end", register_at(memory.object, SIZE, SIZE - BYTES + 4, WIDTH * 4));
    BAD("past the end", register_at(memory.object, SIZE, UINT64_MAX, WIDTH * 4));
    BAD("past the end", register_at(memory.object, SIZE, 0, UINT64_MAX));
    BAD("past the end", register_at(memory.object, 0, 0, WIDTH * 4));
    BAD("has only", register_at(memory.object, 1 << 20, 1 << 19, WIDTH * 4));
    BAD("larger than any", register_at(memory.object, UINT64_MAX, 0, WIDTH * 4));
    BAD("`plane_count` is 2", xf_sender_register_shared_memory(sender, memory.object, SIZE, two, two, 2, &none));
    BAD("`plane_count` is 0", xf_sender_register_shared_memory(sender, memory.object, SIZE, NULL, NULL, 0, &none));
    GIVES(XF_ERROR_INVALID_HANDLE, register_at(-1, SIZE, 0, WIDTH * 4));
    GIVES(XF_ERROR_INVALID_HANDLE, register_at(NOT_OPEN, SIZE, 0, WIDTH * 4));
}

static void wrong_kinds(void) {
    xf_fence *fence;
    xf_fence_watch *watch;
    xf_os_object pollable;
    xf_resource *buffer;
    xf_handle *handle;
    OK(xf_fence_create(NULL, NULL, &fence));
    OK(xf_fence_export(fence, &handle));
    SAYS(XF_ERROR_INVALID_HANDLE, "is a fence", xf_sender_register(sender, handle, &none));
    xf_handle_destroy(handle);
    OK(xf_fence_watch_create(fence, 1, &pollable, &watch));
    GIVES(XF_ERROR_INVALID_HANDLE, register_at(pollable, SIZE, 0, WIDTH * 4));
    xf_fence_watch_destroy(watch);
    xf_fence_destroy(fence);

    OK(xf_resource_create(cpu, BUFFER, NULL, &buffer));
    OK(xf_resource_export(buffer, &handle));
    BAD("the stream carries", xf_sender_register(sender, handle, &none));
    null_arguments(handle);
    xf_handle_destroy(handle);
    xf_resource_destroy(buffer);

    xf_send_frame *acquired;
    OK(xf_sender_acquire(sender, LONG_TIME, &acquired));
    BAD("not from xf_sender_lend", xf_sender_publish(sender, (xf_frame_slot *)acquired, NULL, 0, NULL));
    BAD("not from xf_sender_acquire", xf_send_frame_set_timestamp((xf_send_frame *)slot, 1));
    BAD("has no xf_resource", xf_resource_describe((xf_resource *)slot, NULL, NULL));
    xf_send_frame_discard(acquired);
}

static void stale_slots(void) {
    const xf_desc *descs[] = {TEXTURE, BUFFER};
    const xf_desc *smaller[] = {
        STRUCT(xf_desc, .width = 1, .height = 1, .format = XF_FORMAT_R8),
        STRUCT(xf_desc, .size = 1),
    };
    for (int index = 0; index < 2; index++) {
        xf_sender *other;
        xf_frame_slot *lent;
        OK(xf_sender_create(cpu, name("other"), descs[index], NULL, &other));
        OK(xf_sender_lend(other, LONG_TIME, &lent));
        BAD("another sender", xf_sender_publish(sender, lent, NULL, 0, NULL));
        OK(xf_sender_set_desc(other, smaller[index]));
        SAYS(XF_ERROR_INVALID_STATE, "has changed", xf_sender_publish(other, lent, NULL, 0, NULL));
        xf_sender_destroy(other);
        BAD("another sender", xf_sender_publish(sender, lent, NULL, 0, NULL));
        xf_frame_slot_destroy(lent);
    }
}

#define PUBLISH(...) xf_sender_publish(sender, slot, STRUCT(xf_publish_options, __VA_ARGS__), 0, NULL)
#define SEND(...) xf_sender_create(cpu, name("other"), TEXTURE, STRUCT(xf_sender_options, __VA_ARGS__), &other)

static void bad_options(void) {
    static const uint8_t bytes[XF_MAX_METADATA_LEN + 1];
    xf_sender *other;
    BAD("struct_size of `options`", xf_sender_publish(sender, slot, &(xf_publish_options){0}, 0, NULL));
    BAD("XF_COLOR_SPACE_*", PUBLISH(.color_space = 99));
    BAD("XF_ALPHA_MODE_*", PUBLISH(.alpha_mode = 99));
    BAD("4097 bytes", PUBLISH(.metadata = bytes, .metadata_size = sizeof bytes));
    NIL("metadata", PUBLISH(.metadata_size = 1));
    NIL("fence", PUBLISH(.fence_value = 1));
    GIVES(XF_ERROR_INVALID_HANDLE, PUBLISH(.sync_file = &(xf_os_object){NOT_OPEN}));
#ifdef _WIN32
    GIVES(XF_ERROR_UNSUPPORTED, PUBLISH(.sync_file = &memory.object));
#else
    SAYS(XF_ERROR_INVALID_HANDLE, "sync file", PUBLISH(.sync_file = &memory.object));
#endif
    BAD("2 to 64 frames, not 1", SEND(.fixed_frames = 1));
    BAD("XF_SHORTAGE_*", SEND(.fixed_frames = 2, .shortage = 2));
}

#define ALLOCATION(type, ...) STRUCT(xf_native_allocation, .handle_type = XF_HANDLE_TYPE_##type, __VA_ARGS__)
#define WRAP(allocations, count) xf_handle_from_native_memory(TEXTURE, allocations, count, adapter, NULL, &handle)

static void bad_allocations(void) {
    const xf_adapter *adapter = STRUCT(xf_adapter, .luid = 1);
    const xf_native_allocation *opaque = ALLOCATION(OPAQUE_FD, .object = memory.object, .size = SIZE);
    const xf_native_allocation mixed[] = {*opaque, *ALLOCATION(DMA_BUF, .object = memory.object)};
    xf_handle *handle;
    NIL("desc", xf_handle_from_native_memory(NULL, opaque, 1, adapter, NULL, &handle));
    NIL("adapter", xf_handle_from_native_memory(TEXTURE, opaque, 1, NULL, NULL, &handle));
    NIL("handle", xf_handle_from_native_memory(TEXTURE, opaque, 1, adapter, NULL, NULL));
    NIL("allocations", WRAP(NULL, 1));
    BAD("is empty", WRAP(opaque, 0));
    BAD("cannot be 5 long", WRAP(opaque, 5));
    BAD("differ in handle type", WRAP(mixed, 2));
    BAD("XF_HANDLE_TYPE_*", WRAP(ALLOCATION(NONE, .object = memory.object), 1));
    BAD("only a dma-buf", WRAP(ALLOCATION(OPAQUE_FD, .object = memory.object, .stride = 4), 1));
    GIVES(XF_ERROR_INVALID_HANDLE, WRAP(ALLOCATION(OPAQUE_FD, .object = NOT_OPEN), 1));
    SAYS(XF_ERROR_INVALID_HANDLE, "offset 9", WRAP(ALLOCATION(OPAQUE_FD, .object = memory.object, .size = 9, .offset = 9), 1));
    SAYS(XF_ERROR_INVALID_HANDLE, "not memory", WRAP(ALLOCATION(D3D12_FENCE, .object = memory.object), 1));
    SAYS(XF_ERROR_INVALID_HANDLE, "KMT value", WRAP(ALLOCATION(D3D11_TEXTURE_KMT, .object = 4), 1));
#ifdef _WIN32
    GIVES(XF_ERROR_UNSUPPORTED, WRAP(&mixed[1], 1));
#else
    SAYS(XF_ERROR_INVALID_HANDLE, "not a dma-buf", WRAP(&mixed[1], 1));
#endif

    OK(WRAP(opaque, 1));
    CHECK(xf_sender_register(sender, handle, &none) != XF_OK && strstr(xf_error_message(), "could not copy"));
    xf_handle_destroy(handle);
}

void slot_misuse(void) {
    const uint64_t offset = SIZE - BYTES, stride = WIDTH * 4;
    uint64_t number;
    cpu = create_device(XF_API_CPU);
    sender = start_stream(cpu, TEXTURE);
    memory = create_shared_memory(SIZE);
    memcpy(memory.bytes + offset, pattern(1), BYTES);
    OK(xf_sender_set_kept_limit(sender, 1));
    OK(xf_sender_register_shared_memory(sender, memory.object, SIZE, &offset, &stride, 1, &slot));

    false_layouts();
    wrong_kinds();
    stale_slots();
    bad_options();
    bad_allocations();

    OK(xf_sender_publish(sender, slot, STRUCT(xf_publish_options, .sync_file = &(xf_os_object){-1}), 0, &number));
    CHECK(number == 1);
    OK(xf_frame_slot_wait_free(slot, LONG_TIME));
    xf_frame_slot_destroy(slot);
    xf_sender_destroy(sender);
    xf_device_destroy(cpu);
    close_object(memory.object);
}
