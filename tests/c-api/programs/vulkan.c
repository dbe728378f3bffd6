// What the Vulkan example leaves out, on its device.

#include "check.h"

#define main example_main
#include "vulkan_sender.c"

static void submit_locked(VkQueue queue, void *commands) { submit(queue, commands); }

static void check_adapter(const xf_device *adopted) {
    xf_api api;
    xf_device *twin;
    xf_adapter adapter = BLANK(adapter), listed = BLANK(listed);
    OK(xf_device_describe(adopted, &api, &adapter));
    CHECK(api == XF_API_VULKAN);

    // Each adapter can be asked for, and the example's is among them.
    int times = 0;
    uint32_t index = 0;
    for (; xf_adapter_enumerate(XF_API_VULKAN, index, &listed) == XF_OK; index++) {
        xf_adapter found = BLANK(found);
        OK(xf_device_create(XF_API_VULKAN, &listed, &twin));
        OK(xf_device_describe(twin, NULL, &found));
        CHECK(memcmp(&found, &listed, sizeof found) == 0);
        xf_device_destroy(twin);
        times += memcmp(&adapter, &listed, sizeof adapter) == 0;
    }
    CHECK(times == 1 && xf_error_kind() == XF_ERROR_NOT_FOUND);
}

// A frame outlives all that it came from. With it goes the last use of the program's device.
static void end_with_a_frame(Gpu gpu) {
    xf_device *allocator;
    xf_sender *sender;
    xf_send_frame *draft;
    xf_receiver *receiver;
    xf_frame *frame;
    xf_adapter adapter = BLANK(adapter);
    OK(xf_device_describe(gpu.adopted, NULL, &adapter));
    OK(xf_device_create(XF_API_VULKAN, &adapter, &allocator));
    xf_sender_options *options = STRUCT(xf_sender_options, .allocator = allocator);
    OK(xf_sender_create(gpu.adopted, name("stream"), TEXTURE, options, &sender));
    OK(xf_receiver_open(gpu.adopted, name("stream"), NULL, &receiver));
    xf_device_destroy(allocator);
    xf_device_destroy(gpu.adopted);
    gpu.adopted = NULL;

    OK(xf_sender_acquire(sender, LONG_TIME, &draft));
    OK(xf_resource_write(xf_send_frame_resource(draft), pattern(2), BYTES));
    OK(xf_send_frame_publish(draft, NULL));
    OK(xf_receiver_next(receiver, LONG_TIME, &frame));
    xf_sender_destroy(sender);
    xf_receiver_destroy(receiver);
    check_route(xf_frame_resource(frame), XF_ROUTE_NATIVE);
    check_holds(xf_frame_resource(frame), 2);
    xf_frame_release(frame);
    close_gpu(gpu);
}

// Once the test's fence lets it, the queue copies the test's buffer into a texture of ours.
void own_vulkan(void) {
    Gpu gpu = open_gpu();
    xf_resource *buffer, *texture;
    xf_fence *fence;
    OK(xf_resource_open(gpu.adopted, name("buffer"), &buffer));
    xf_create_options *options =
        STRUCT(xf_create_options, .name = name("answer"), .handle_type = XF_HANDLE_TYPE_OPAQUE_FD);
    OK(xf_resource_create(gpu.adopted, TEXTURE, options, &texture));
    check_route(texture, XF_ROUTE_NATIVE);
    OK(xf_fence_open(gpu.adopted, name("turns"), &fence));

    uint64_t source;
    xf_vulkan_plane plane = BLANK(plane);
    OK(xf_vulkan_get_buffer(gpu.adopted, buffer, &source));
    OK(xf_vulkan_get_plane(gpu.adopted, texture, 0, &plane));
    CHECK(plane.format == VK_FORMAT_R8G8B8A8_UNORM);
    BAD("is a buffer", xf_vulkan_get_plane(gpu.adopted, buffer, 0, &plane));
    BAD("is a texture", xf_vulkan_get_buffer(gpu.adopted, texture, &source));
    GIVES(XF_ERROR_NOT_FOUND, xf_vulkan_get_plane(gpu.adopted, texture, 1, &plane));
    GIVES(XF_ERROR_UNSUPPORTED, xf_cpu_get_plane(texture, 0, STRUCT(xf_cpu_plane, )));

    OK(xf_fence_queue_wait(fence, 2));
    OK(xf_resource_acquire(buffer, XF_ACCESS_READ));
    OK(xf_resource_acquire(texture, XF_ACCESS_READ_WRITE));
    VkCommandBuffer commands = begin(gpu);
    VkBufferImageCopy whole = {
        .imageSubresource = {plane.aspect, 0, 0, 1},
        .imageExtent = {plane.width, plane.height, 1},
    };
    vkCmdCopyBufferToImage(commands, (VkBuffer)source, (VkImage)plane.image, VK_IMAGE_LAYOUT_GENERAL, 1, &whole);
    OK(xf_vulkan_with_queue(gpu.adopted, submit_locked, commands));
    OK(xf_resource_release(texture));
    OK(xf_resource_release(buffer));
    OK(xf_fence_queue_signal(fence, 3));
    reach(1);
    OK(xf_vulkan_before_present(gpu.adopted));
    wait_for(4);

    check_adapter(gpu.adopted);
    xf_fence_destroy(fence);
    xf_resource_destroy(texture);
    xf_resource_destroy(buffer);
    end_with_a_frame(gpu);
}

// The test's texture, as a bare descriptor on the standard input. Its facts are the arguments.
void opaque_fd_frame(void) {
    xf_adapter adapter = BLANK(adapter);
    xf_device *device;
    OK(xf_directory_inspect(name("texture"), NULL, NULL, &adapter));
    OK(xf_device_create(XF_API_VULKAN, &adapter, &device));
    xf_native_allocation allocation = {
        .struct_size = sizeof allocation,
        .object = 0,
        .handle_type = XF_HANDLE_TYPE_OPAQUE_FD,
        .size = strtoull(arguments[0], NULL, 10),
        .offset = strtoull(arguments[1], NULL, 10),
        .has_memory_type = 1,
        .memory_type = (uint32_t)atoi(arguments[2]),
        .dedicated = (uint32_t)atoi(arguments[3]),
    };
    send_native_frame(device, &allocation);
    close_object(allocation.object);
    xf_device_destroy(device);
}
