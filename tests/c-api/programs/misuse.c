// Bad input gets an error that names it.

#include "check.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <pthread.h>
#endif

// One of everything, on the CPU.
static xf_device *cpu;
static xf_fence *fence;
static xf_fence_watch *watch;
static xf_resource *texture;
static xf_handle *handle;
static xf_sender *sender;
static xf_send_frame *draft;
static xf_receiver *receiver;
static xf_frame *frame;
static xf_listing *listing;
static xf_directory_watch *changes;

static void make_everything(void) {
    xf_os_object pollable;
    cpu = create_device(XF_API_CPU);
    OK(xf_fence_create(cpu, NULL, &fence));
    OK(xf_fence_watch_create(fence, 1, &pollable, &watch));
    OK(xf_resource_create(cpu, TEXTURE, NULL, &texture));
    OK(xf_resource_export(texture, &handle));
    OK(xf_sender_create(cpu, name("stream"), TEXTURE, NULL, &sender));
    OK(xf_sender_acquire(sender, LONG_TIME, &draft));
    OK(xf_resource_write(xf_send_frame_resource(draft), pattern(1), BYTES));
    OK(xf_send_frame_publish(draft, NULL));
    OK(xf_sender_acquire(sender, LONG_TIME, &draft));
    OK(xf_receiver_open(cpu, name("stream"), NULL, &receiver));
    OK(xf_receiver_next(receiver, LONG_TIME, &frame));
    OK(xf_directory_list(XF_NAMESPACE_LOCAL, &listing));
    OK(xf_directory_watch_create(XF_NAMESPACE_LOCAL, &changes));
}

// Each owner goes before what was made from it.
static void end_everything(void) {
    xf_device_destroy(cpu);
    xf_fence_destroy(fence);
    xf_fence_watch_destroy(watch);
    xf_resource_destroy(texture);
    xf_handle_destroy(handle);
    xf_sender_destroy(sender);
    xf_send_frame_discard(draft);
    xf_receiver_destroy(receiver);
    if (frame) check_holds(xf_frame_resource(frame), 1);
    xf_frame_release(frame);
    xf_listing_destroy(listing);
    xf_directory_watch_destroy(changes);
}

#define NIL(what, call) BAD("`" what "` is NULL", call)
// The object that a failed call gives is NULL.
#define NIL_MAKES(what, type, function, ...)          \
    do {                                              \
        type *made = (type *)&arguments;              \
        NIL(what, function(__VA_ARGS__, &made));      \
        CHECK(made == NULL);                          \
    } while (0)

static void null_objects(void) {
    uint64_t number = 0;
    uint32_t count;
    xf_os_object object;
    xf_change change;
    char token[XF_TOKEN_SIZE];

    NIL("device", xf_device_describe(NULL, NULL, NULL));
    NIL("device", xf_device_finish(NULL, 0));
    NIL("device", xf_vulkan_get_plane(NULL, texture, 0, STRUCT(xf_vulkan_plane, )));
    NIL("device", xf_vulkan_get_buffer(NULL, texture, &number));
    NIL("device", xf_vulkan_before_present(NULL));
    NIL("device", xf_gl_get_plane(NULL, texture, 0, STRUCT(xf_gl_plane, )));
    NIL("device", xf_gl_get_buffer(NULL, texture, &count));
    NIL("device", xf_gl_with_context(NULL, NULL, NULL));
    NIL_MAKES("device", struct ID3D11Texture2D, xf_d3d11_get_texture, NULL, texture, 0);
    NIL_MAKES("device", struct ID3D11Buffer, xf_d3d11_get_buffer, NULL, texture);
    NIL_MAKES("device", xf_resource, xf_resource_create, NULL, TEXTURE, NULL);
    NIL_MAKES("device", xf_resource, xf_resource_open, NULL, "a");
    NIL_MAKES("device", xf_resource, xf_resource_import, NULL, handle, XF_ROUTE_BEST);
    NIL_MAKES("device", xf_sender, xf_sender_create, NULL, "a", TEXTURE, NULL);
    NIL_MAKES("device", xf_receiver, xf_receiver_open, NULL, "a", NULL);

    NIL("fence", xf_fence_get_route(NULL, STRUCT(xf_route_choice, )));
    NIL("fence", xf_fence_get_value(NULL, &number));
    NIL("fence", xf_fence_signal(NULL, 1));
    NIL("fence", xf_fence_wait(NULL, 1, 0));
    NIL("fence", xf_fence_queue_signal(NULL, 1));
    NIL("fence", xf_fence_queue_wait(NULL, 1));
    NIL("fences", xf_fence_wait_any(NULL, &number, 1, 0, NULL));
    NIL("a fence", xf_fence_wait_all((const xf_fence *[]){NULL}, &number, 1, 0));
    NIL("watch", xf_fence_watch_result(NULL));
    NIL_MAKES("fence", xf_handle, xf_fence_export, NULL);
    NIL_MAKES("fence", xf_fence_watch, xf_fence_watch_create, NULL, 1, &object);

    NIL("handle", xf_handle_describe(NULL, NULL, NULL, NULL));
    NIL("handle", xf_handle_pack(NULL, &object));
    NIL("handle", xf_handle_send(NULL, 1, 0));
    NIL("handle", xf_handle_duplicate_into(NULL, 1, token));
    NIL_MAKES("handle", xf_handle, xf_handle_to_read_only, NULL);
    NIL_MAKES("handle", xf_fence, xf_fence_import, cpu, NULL, XF_ROUTE_BEST);
    NIL_MAKES("handle", xf_resource, xf_resource_import, cpu, NULL, XF_ROUTE_BEST);

    NIL("resource", xf_resource_describe(NULL, NULL, NULL));
    NIL("resource", xf_resource_acquire(NULL, XF_ACCESS_READ));
    NIL("resource", xf_resource_release(NULL));
    NIL("resource", xf_resource_write(NULL, token, 1));
    NIL("resource", xf_resource_read(NULL, token, 1));
    NIL("resource", xf_cpu_get_plane(NULL, 0, STRUCT(xf_cpu_plane, )));
    NIL_MAKES("resource", xf_handle, xf_resource_export, NULL);

    NIL("sender", xf_sender_describe(NULL, NULL, NULL));
    NIL("sender", xf_sender_set_desc(NULL, TEXTURE));
    NIL("sender", xf_sender_count_receivers(NULL, &count));
    NIL("sender", xf_sender_wait_for_receivers(NULL, 1, 0));
    NIL("sender", xf_sender_flush(NULL, 0));
    NIL_MAKES("sender", xf_send_frame, xf_sender_acquire, NULL, 0);
    NIL("frame", xf_send_frame_set_timestamp(NULL, 1));
    NIL("frame", xf_send_frame_set_color_space(NULL, XF_COLOR_SPACE_SRGB));
    NIL("frame", xf_send_frame_set_alpha_mode(NULL, XF_ALPHA_MODE_OPAQUE));
    NIL("frame", xf_send_frame_set_metadata(NULL, "a", 1));
    NIL("frame", xf_send_frame_publish(NULL, NULL));
    NIL("receiver", xf_receiver_describe(NULL, NULL, NULL, NULL));
    NIL_MAKES("receiver", xf_frame, xf_receiver_next, NULL, 0);
    NIL("frame", xf_frame_describe(NULL, STRUCT(xf_frame_info, )));
    NIL("frame", xf_frame_wait_finished(NULL, 0));
    CHECK(!xf_frame_resource(NULL) && !xf_send_frame_resource(NULL) && !xf_listing_count(NULL));

    NIL("listing", xf_listing_get_entry(NULL, 0, STRUCT(xf_entry, ), NULL, NULL));
    NIL("watch", xf_directory_watch_next(NULL, 0, &change, STRUCT(xf_entry, ), NULL, NULL));
}

static void null_inputs(void) {
    const char *names[XF_VULKAN_MAX_EXTENSIONS];
    uint32_t count;
    void *some = &count;

    NIL_MAKES("name", xf_fence, xf_fence_open, NULL, NULL);
    NIL_MAKES("name", xf_handle, xf_handle_open, NULL, XF_ACCESS_READ);
    NIL_MAKES("name", xf_resource, xf_resource_open, cpu, NULL);
    NIL_MAKES("name", xf_sender, xf_sender_create, cpu, NULL, TEXTURE, NULL);
    NIL_MAKES("name", xf_receiver, xf_receiver_open, cpu, NULL, NULL);
    NIL("name", xf_directory_inspect(NULL, NULL, NULL, NULL));
    NIL_MAKES("token", xf_handle, xf_handle_inherit, NULL);
    NIL_MAKES("desc", xf_resource, xf_resource_create, cpu, NULL, NULL);
    NIL_MAKES("desc", xf_sender, xf_sender_create, cpu, "a", NULL, NULL);
    NIL("desc", xf_sender_set_desc(sender, NULL));
    NIL("bytes", xf_resource_write(texture, NULL, BYTES));
    NIL("bytes", xf_send_frame_set_metadata(draft, NULL, 1));
    OK(xf_send_frame_set_metadata(draft, NULL, 0));
    NIL("values", xf_fence_wait_all((const xf_fence *[]){fence}, NULL, 1, 0));
    NIL_MAKES("grants", xf_fence, xf_fence_create, NULL, STRUCT(xf_create_options, .grant_count = 1));
    NIL("work", xf_vulkan_with_queue(cpu, NULL, NULL));
    NIL_MAKES("d3d11_device", xf_device, xf_d3d11_adopt, NULL);
    NIL_MAKES("info", xf_device, xf_vulkan_adopt, NULL);
    NIL_MAKES("physical_device", xf_device, xf_vulkan_adopt, STRUCT(xf_vulkan_device_info, ));
    NIL_MAKES("info->device", xf_device, xf_vulkan_adopt,
              STRUCT(xf_vulkan_device_info, .physical_device = some));
    NIL("physical_device", xf_vulkan_wanted_extensions(abort, some, NULL, names, &count));
    NIL("instance", xf_vulkan_wanted_extensions(abort, NULL, some, names, &count));
    NIL("get_instance_proc_addr", xf_vulkan_wanted_extensions(NULL, some, some, names, &count));
    NIL("names", xf_vulkan_wanted_extensions(abort, some, some, NULL, &count));
}

static void null_outputs(void) {
    xf_os_object object;
    xf_change change;

    NIL("adapter", xf_adapter_enumerate(XF_API_CPU, 0, NULL));
    NIL("device", xf_device_create(XF_API_CPU, NULL, NULL));
    NIL("device", xf_vulkan_adopt(STRUCT(xf_vulkan_device_info, ), NULL));
    NIL("device", xf_gl_adopt(NULL, NULL));
    NIL("device", xf_d3d11_adopt(NULL, NULL));
    NIL("count", xf_vulkan_wanted_extensions(NULL, NULL, NULL, NULL, NULL));
    NIL("vk_buffer", xf_vulkan_get_buffer(cpu, texture, NULL));
    NIL("gl_buffer", xf_gl_get_buffer(cpu, texture, NULL));
    NIL("d3d11_buffer", xf_d3d11_get_buffer(cpu, texture, NULL));
    NIL("d3d11_texture", xf_d3d11_get_texture(cpu, texture, 0, NULL));
    NIL("fence", xf_fence_create(NULL, NULL, NULL));
    NIL("fence", xf_fence_open(NULL, name("turns"), NULL));
    NIL("fence", xf_fence_import(NULL, handle, XF_ROUTE_BEST, NULL));
    NIL("handle", xf_fence_export(fence, NULL));
    NIL("route", xf_fence_get_route(fence, NULL));
    NIL("value", xf_fence_get_value(fence, NULL));
    NIL("watch", xf_fence_watch_create(fence, 1, &object, NULL));
    NIL_MAKES("pollable", xf_fence_watch, xf_fence_watch_create, fence, 1, NULL);
    NIL("handle", xf_handle_open(name("turns"), XF_ACCESS_READ, NULL));
    NIL("read_only", xf_handle_to_read_only(handle, NULL));
    NIL("packed", xf_handle_pack(handle, NULL));
    NIL("handle", xf_handle_unpack(1, NULL));
    NIL("handle", xf_handle_receive(1, 0, NULL));
    NIL("handle", xf_handle_inherit("1", NULL));
    NIL("token", xf_handle_duplicate_into(handle, 1, NULL));
    NIL("resource", xf_resource_create(cpu, TEXTURE, NULL, NULL));
    NIL("resource", xf_resource_open(cpu, "a", NULL));
    NIL("resource", xf_resource_import(cpu, handle, XF_ROUTE_BEST, NULL));
    NIL("handle", xf_resource_export(texture, NULL));
    NIL("bytes", xf_resource_read(texture, NULL, BYTES));
    NIL("plane", xf_cpu_get_plane(texture, 0, NULL));
    NIL("sender", xf_sender_create(cpu, "a", TEXTURE, NULL, NULL));
    NIL("count", xf_sender_count_receivers(sender, NULL));
    NIL("frame", xf_sender_acquire(sender, 0, NULL));
    NIL("receiver", xf_receiver_open(cpu, name("stream"), NULL, NULL));
    NIL("frame", xf_receiver_next(receiver, 0, NULL));
    NIL("info", xf_frame_describe(frame, NULL));
    NIL("listing", xf_directory_list(XF_NAMESPACE_LOCAL, NULL));
    NIL("entry", xf_listing_get_entry(listing, 0, NULL, NULL, NULL));
    NIL("watch", xf_directory_watch_create(XF_NAMESPACE_LOCAL, NULL));
    NIL("change", xf_directory_watch_next(changes, 0, NULL, STRUCT(xf_entry, ), NULL, NULL));
    NIL("entry", xf_directory_watch_next(changes, 0, &change, NULL, NULL, NULL));
}

// A failure leaves what is no object as it was, even where only the last output is at fault.
static void untouched_outputs(void) {
    xf_os_object object = -7;
    xf_api api = 7;
    xf_desc desc = {.struct_size = sizeof desc, .width = 7};
    xf_route_choice bad_route = {0};
    xf_adapter bad_adapter = {0};
    NIL("handle", xf_handle_pack(NULL, &object));
    NIL_MAKES("fence", xf_fence_watch, xf_fence_watch_create, NULL, 1, &object);
    BAD("struct_size", xf_device_describe(cpu, &api, &bad_adapter));
    BAD("struct_size", xf_handle_describe(handle, NULL, &desc, &bad_adapter));
    BAD("struct_size", xf_resource_describe(texture, &desc, &bad_route));
    BAD("struct_size", xf_sender_describe(sender, &desc, &bad_route));
    BAD("struct_size", xf_receiver_describe(receiver, &desc, NULL, &bad_route));
    CHECK(object == -7 && api == 7 && desc.width == 7);
}

void nulls(void) {
    // They are all NULL yet.
    end_everything();
    make_everything();
    null_objects();
    null_inputs();
    null_outputs();
    untouched_outputs();
    end_everything();
}

#define CREATE(desc, ...) xf_resource_create(cpu, desc, STRUCT(xf_create_options, __VA_ARGS__), &resource)
#define DESC(...) STRUCT(xf_desc, .width = 1, .height = 1, __VA_ARGS__)
#define GRANT(...) CREATE(BUFFER, .grant_count = 1, .grants = STRUCT(xf_grant, __VA_ARGS__))
#define SEND(...) xf_sender_create(cpu, name("other"), TEXTURE, STRUCT(xf_sender_options, __VA_ARGS__), &new_sender)
#define RECEIVE(...) xf_receiver_open(cpu, name("stream"), STRUCT(xf_receiver_options, __VA_ARGS__), &new_receiver)

void bad_values(void) {
    xf_resource *resource;
    xf_device *device;
    xf_handle *new_handle;
    xf_sender *new_sender;
    xf_receiver *new_receiver;
    xf_listing *new_listing;
    uint8_t bytes[XF_MAX_METADATA_LEN + 1] = {0};
    make_everything();

    BAD("0 is no valid XF_API_*", xf_device_create(0, NULL, &device));
    BAD("4294967295 is no valid XF_API_*", xf_adapter_enumerate(UINT32_MAX, 0, STRUCT(xf_adapter, )));
    BAD("XF_ACCESS_*", xf_handle_open(name("turns"), 0, &new_handle));
    BAD("XF_ACCESS_*", xf_resource_acquire(texture, 3));
    BAD("XF_ROUTE_*", xf_resource_import(cpu, handle, 4, &resource));
    BAD("XF_FORMAT_*", CREATE(DESC(.format = 99), ));
    BAD("XF_USAGE_*", CREATE(DESC(.format = XF_FORMAT_R8, .usage = 16), ));
    BAD("needs a format", CREATE(DESC(.size = 4), ));
    BAD("the size 0 is not valid", CREATE(STRUCT(xf_desc, ), ));
    BAD("0x0 is not valid", CREATE(STRUCT(xf_desc, .format = XF_FORMAT_R8), ));
    BAD("XF_SHARING_*", CREATE(BUFFER, .sharing = 3));
    BAD("XF_ROUTE_*", CREATE(BUFFER, .route = 99));
    BAD("XF_HANDLE_TYPE_*", CREATE(BUFFER, .handle_type = 99));
    BAD("native route only", CREATE(BUFFER, .handle_type = XF_HANDLE_TYPE_OPAQUE_FD, .route = XF_ROUTE_COPIED));
    BAD("not UTF-8", CREATE(BUFFER, .name = "\xff"));
    BAD("empty", CREATE(BUFFER, .name = ""));
    BAD("XF_GRANTEE_*", GRANT(.access = XF_ACCESS_READ));
    BAD("XF_ACCESS_*", GRANT(.grantee = XF_GRANTEE_EVERYONE));
    BAD("is NULL", GRANT(.grantee = XF_GRANTEE_USER, .access = XF_ACCESS_READ));
    BAD("has no name", GRANT(.grantee = XF_GRANTEE_EVERYONE, .access = XF_ACCESS_READ, .name = "a"));
    BAD("XF_MODE_*", SEND(.mode = 2));
    BAD("native route only", SEND(.handle_type = XF_HANDLE_TYPE_OPAQUE_FD, .route = XF_ROUTE_MAPPED));
    BAD("XF_RECEIVER_*", RECEIVE(.flags = 4));
    BAD("XF_ROUTE_*", RECEIVE(.sync_route = 4));
    BAD("14", RECEIVE(.max_frames = 14));
    BAD("XF_COLOR_SPACE_*", xf_send_frame_set_color_space(draft, 8));
    BAD("XF_ALPHA_MODE_*", xf_send_frame_set_alpha_mode(draft, 3));
    BAD("XF_NAMESPACE_*", xf_directory_list(2, &new_listing));
    BAD("XF_GL_*", xf_gl_adopt(STRUCT(xf_gl_options, .flags = 2), &device));

    BAD("4097 bytes", xf_send_frame_set_metadata(draft, bytes, sizeof bytes));
    BAD("were given", xf_resource_write(texture, bytes, BYTES - 1));
    BAD("were given", xf_resource_read(texture, bytes, BYTES + 1));
    BAD("cannot be", xf_resource_read(texture, bytes, SIZE_MAX));
    BAD("between textures and buffers", xf_sender_set_desc(sender, BUFFER));
    BAD("this call is for vulkan", xf_vulkan_before_present(cpu));
    BAD("this call is for vulkan", xf_gl_adopt(STRUCT(xf_gl_options, .vulkan = cpu), &device));
    BAD("this call is for opengl", xf_gl_with_context(cpu, NULL, NULL));
    GIVES(XF_ERROR_NOT_FOUND, xf_cpu_get_plane(texture, 1, STRUCT(xf_cpu_plane, )));
    GIVES(XF_ERROR_INVALID_HANDLE, xf_handle_unpack(-1, &new_handle));
    GIVES(XF_ERROR_INVALID_HANDLE, xf_handle_unpack(0x7ffff0, &new_handle));
    GIVES(XF_ERROR_INVALID_HANDLE, xf_handle_inherit("no token", &new_handle));
    GIVES(XF_ERROR_INVALID_HANDLE, xf_resource_open(cpu, name("turns"), &resource));
    GIVES(XF_ERROR_INVALID_HANDLE, RECEIVE(.flags = XF_RECEIVER_BUFFERS));
    GIVES(XF_ERROR_UNSUPPORTED, RECEIVE(.route = XF_ROUTE_NATIVE));
    GIVES(XF_ERROR_UNSUPPORTED, RECEIVE(.sync_route = XF_ROUTE_NATIVE));
    GIVES(XF_ERROR_UNSUPPORTED, SEND(.route = XF_ROUTE_NATIVE));
    GIVES(XF_ERROR_UNSUPPORTED, CREATE(BUFFER, .handle_type = XF_HANDLE_TYPE_OPAQUE_FD));
    GIVES(XF_ERROR_WRONG_ADAPTER, xf_device_create(XF_API_CPU, STRUCT(xf_adapter, .luid = 1), &device));
    GIVES(XF_ERROR_INVALID_STATE, xf_resource_release(texture));
    GIVES(XF_ERROR_INVALID_STATE, xf_resource_release(xf_frame_resource(frame)));
    GIVES(XF_ERROR_ACCESS_DENIED, xf_resource_write(xf_frame_resource(frame), bytes, BYTES));
    OK(CREATE(BUFFER, .sharing = XF_SHARING_UNSHARED));
    GIVES(XF_ERROR_NOT_SHAREABLE, xf_resource_export(resource, &new_handle));
    xf_resource_destroy(resource);
#ifndef _WIN32
    SAYS(XF_ERROR_UNSUPPORTED, "only Windows", xf_device_create(XF_API_D3D11, NULL, &device));
    SAYS(XF_ERROR_UNSUPPORTED, "only Windows", xf_d3d11_adopt((void *)bytes, &device));
#endif
    end_everything();
}

static void check_error(xf_result kind, uint32_t hresult, int32_t vk_result) {
    CHECK(xf_error_kind() == kind && (xf_error_message()[0] == 0) == (kind == XF_OK));
    CHECK(xf_error_hresult() == (int32_t)hresult && xf_error_vk_result() == vk_result);
}

static void *fail_elsewhere(void *unused) {
    check_error(XF_OK, 0, 0);
    GIVES(XF_ERROR_TIMEOUT, xf_fence_wait(fence, 1, 0));
    check_error(XF_ERROR_TIMEOUT, 0x102, 2);
    return unused;
}

#ifdef _WIN32
static DWORD WINAPI start_thread(void *unused) { return fail_elsewhere(unused) != NULL; }
#endif

// By now the thread's variables may have gone.
static void fail_at_exit(void) {
    if (xf_fence_signal(NULL, 1) != XF_ERROR_INVALID_ARGUMENT) _Exit(3);
    if (xf_error_kind() != XF_ERROR_INVALID_ARGUMENT || xf_error_hresult() != (int32_t)0x887A0001) _Exit(4);
    if (!xf_error_message()[0]) _Exit(5);
}

void errors(void) {
    xf_fence *other;
    CHECK(xf_version() == XF_VERSION);
    check_error(XF_OK, 0, 0);
    GIVES(XF_ERROR_NOT_FOUND, xf_fence_open(NULL, name("absent"), &other));
    check_error(XF_ERROR_NOT_FOUND, 0x887A0002, -1000072003);
    GIVES(XF_ERROR_NAME_TAKEN, xf_fence_create(NULL, STRUCT(xf_create_options, .name = name("turns")), &other));
    const char *message = xf_error_message();

    // Neither a success nor another thread's failure touches it.
    OK(xf_fence_create(NULL, NULL, &fence));
#ifdef _WIN32
    CHECK(WaitForSingleObject(CreateThread(NULL, 0, start_thread, NULL, 0, NULL), INFINITE) == 0);
#else
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, fail_elsewhere, NULL) && !pthread_join(thread, NULL));
#endif
    check_error(XF_ERROR_NAME_TAKEN, 0x887A002C, -3);
    CHECK(message == xf_error_message() && strstr(message, name("turns")));
    xf_fence_destroy(fence);
    atexit(fail_at_exit);
}

#ifdef _WIN32
// The argument is the library under another name, which nothing else keeps loaded.
void stays_loaded(void) {
    HMODULE library = LoadLibraryA(arguments[0]);
    CHECK(library);
    xf_function describe = (xf_function)GetProcAddress(library, "xf_adapter_enumerate");
    OK(((xf_result (*)(xf_api, uint32_t, xf_adapter *))describe)(XF_API_CPU, 0, STRUCT(xf_adapter, )));
    CHECK(FreeLibrary(library) && GetModuleHandleA(arguments[0]) == library);
}
#endif
