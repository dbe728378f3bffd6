/*
 * crossfence: share GPU textures, buffers and fences between processes and graphics APIs.
 * Licensed under MIT or Apache-2.0, at your option. Written by `cargo xtask header`: do not edit.
 *
 * Start      Get a device from xf_device_create or an xf_*_adopt. Send frames with xf_sender_create,
 *            and receive them with xf_receiver_open. Fences, textures and buffers are also shared
 *            alone: by name, or by an xf_handle.
 * Results    A call gives XF_OK, or an XF_ERROR_*, of which xf_error_message() says more.
 * Pointers   NULL is XF_ERROR_INVALID_ARGUMENT, unless the argument is called optional. No pointer
 *            to a struct, array or string is kept after the call. Strings are UTF-8.
 * Outputs    A call that fails sets the object that it gives through `T **` to NULL, and leaves its
 *            other outputs as they were.
 * Ownership  An xf_ object that a call gives through `T **` is yours. End each once, in any order:
 *            it keeps alive what it needs. Destroying, releasing or discarding NULL does nothing.
 *            A `const T *` that a call returns is lent: it is part of its owner, and ends with it.
 * Threads    Any thread may use any object. Calls that take it as `const T *` may overlap each
 *            other. A call that takes it as `T *` may overlap no other on that object. No call may
 *            be left by an exception, a longjmp or the thread's cancellation.
 * Structs    Set `struct_size` to the struct's sizeof, also where the call fills the struct, and
 *            set the fields that you do not use to zero, which is the default wherever there is one.
 * Times      Are in nanoseconds. A timeout of 0 polls, and XF_FOREVER never ends.
 * Constants  Later versions add more, so expect values that this header does not have.
 */

#ifndef CROSSFENCE_H
#define CROSSFENCE_H

#include <stddef.h>
#include <stdint.h>

/* What the graphics APIs' own handles point to, so that none of their headers is needed. */
struct ID3D11Buffer;
struct ID3D11Device;
struct ID3D11Texture2D;
struct VkDevice_T;
struct VkInstance_T;
struct VkPhysicalDevice_T;
struct VkQueue_T;

// A file descriptor on Linux, and a `HANDLE` on Windows.
typedef intptr_t xf_os_object;

// A timeout that never ends.
#define XF_FOREVER UINT64_MAX

// A flag of `xf_gl_options`: never make a Vulkan device, and so send by host memory.
#define XF_GL_WITHOUT_VULKAN 1

// The bytes of a token, with its NUL.
#define XF_TOKEN_SIZE 128

// This header's version: major * 1000000 + minor * 1000 + patch.
#define XF_VERSION 1000

// A flag of `xf_receiver_options`: the stream is of buffers, not of textures.
#define XF_RECEIVER_BUFFERS 1

// A flag of `xf_receiver_options`: when the sender ends or dies, wait for the next of that name.
#define XF_RECEIVER_FOLLOW 2

// The most metadata that one frame carries, in bytes.
#define XF_MAX_METADATA_LEN 4096

// Room for this many names is always enough for `xf_vulkan_wanted_extensions`.
#define XF_VULKAN_MAX_EXTENSIONS 32

// A device of a graphics API with one of its queues, or the CPU.
typedef struct xf_device xf_device;

// The changes in a namespace.
typedef struct xf_directory_watch xf_directory_watch;

// A 64-bit value that processes raise and wait for. It starts at 0 and never goes down.
//
// A wait ends with `XF_ERROR_ABANDONED` when no handle that can signal is left, or when a
// signaller died without closing its handle and only the waiter's own remains.
typedef struct xf_fence xf_fence;

// One wait for a fence, for an event loop.
typedef struct xf_fence_watch xf_fence_watch;

// A received frame. It is whole for the device's queue, and does not change.
typedef struct xf_frame xf_frame;

// The memory of one frame, which you keep for as long as you like, and may publish again and again.
// It is the sender's own, from `xf_sender_lend`, or yours, from an `xf_sender_register*`.
//
// Write to it only while it is free. After `xf_sender_publish` it is not, until every receiver has
// given it back and, in latest mode, the sender has let it go: for a newer frame, at its end, or at
// `xf_sender_reclaim`. A frame that went out as a copy is free once that is made. A slot holds up
// neither a change of size nor the end of the stream, and can become free after them.
typedef struct xf_frame_slot xf_frame_slot;

// A shared object apart from any device. Importing borrows it, so it imports any number of times.
// While a handle to a named object lives, so does the name.
//
// To give one to another process, use `xf_handle_send` on Linux, `xf_handle_duplicate_into` on
// Windows, or `xf_handle_pack` and a transport of your own.
typedef struct xf_handle xf_handle;

// The named objects of a namespace at one moment, sorted by name.
typedef struct xf_listing xf_listing;

// The receiving end of a named stream.
typedef struct xf_receiver xf_receiver;

// A shared texture or buffer on one device.
//
// Sharing one does not order its users: pair it with a fence, or use a stream.
typedef struct xf_resource xf_resource;

// A frame to draw into.
typedef struct xf_send_frame xf_send_frame;

// The sending end of a named stream of textures, or of buffers.
typedef struct xf_sender xf_sender;

// `XF_OK`, or one of `XF_ERROR_*`. A timeout and abandonment are errors.
typedef uint32_t xf_result;

// A graphics API: one of `XF_API_*`.
typedef uint32_t xf_api;

// A GPU and its driver. An id that it lacks is zero, and the CPU has none.
typedef struct xf_adapter {
  size_t struct_size;
  // The Windows LUID, high part in the upper half. It holds until the next reboot.
  uint64_t luid;
  // As Vulkan and OpenGL have it.
  uint8_t device_uuid[16];
  // As Vulkan and OpenGL have it.
  uint8_t driver_uuid[16];
  char name[256];
} xf_adapter;

// A pool of names: one of `XF_NAMESPACE_*`.
typedef uint32_t xf_namespace;

// What sort of object a handle or a name stands for: one of `XF_KIND_*`.
typedef uint32_t xf_kind;

// Who can import an object: one of `XF_SHARING_*`.
typedef uint32_t xf_sharing;

// One named object.
typedef struct xf_entry {
  size_t struct_size;
  // As the calls that open it take it.
  const char *name;
  // The user who created it.
  const char *owner;
  xf_kind kind;
  xf_sharing sharing;
} xf_entry;

// A pixel format: one of `XF_FORMAT_*`.
typedef uint32_t xf_format;

// What the GPU may do with a texture, on both sides: any of `XF_USAGE_*`, or-ed together.
typedef uint32_t xf_usage;

// A 2D texture with one mip level and one sample, whose row 0 is the top of the picture; or, if
// only `size` is set, a buffer. An object that is neither leaves every field zero.
typedef struct xf_desc {
  size_t struct_size;
  uint32_t width;
  uint32_t height;
  xf_format format;
  // Zero is sampled and, unless the format has two planes, drawn into.
  xf_usage usage;
  // The bytes of the contents with no padding. It is ignored when a texture is asked for.
  uint64_t size;
} xf_desc;

// What a handle or a user may do with an object: one of `XF_ACCESS_*`.
typedef uint32_t xf_access;

// What happens when a receiver is slower than its sender: one of `XF_MODE_*`.
typedef uint32_t xf_mode;

// What the holders of a name say of it. The fields from `mode` on are a stream's, or else zero.
typedef struct xf_inspection {
  size_t struct_size;
  xf_kind kind;
  // The most that this user may do with it.
  xf_access access;
  xf_mode mode;
  // The receivers that are attached.
  uint32_t receivers;
  // The frames published so far.
  uint64_t frames;
  // Frames a second of late, or 0 before the second frame.
  double frame_rate;
} xf_inspection;

// What happened to a name: one of `XF_CHANGE_*`.
typedef uint32_t xf_change;

// How memory or a fence gets from one device to another: one of `XF_ROUTE_*`.
typedef uint32_t xf_route;

// The type of a driver's handle: one of `XF_HANDLE_TYPE_*`.
typedef uint32_t xf_handle_type;

// Whom a grant is for: one of `XF_GRANTEE_*`.
typedef uint32_t xf_grantee;

// Lets someone other than the creating user open a name. On Linux each user has a `Local\` of
// their own, so a grant is of use on a `Global\` name.
typedef struct xf_grant {
  size_t struct_size;
  xf_grantee grantee;
  // A reader gets no handle of the driver's, which cannot be made read-only.
  xf_access access;
  // The name or id of the user or group. NULL for everyone.
  const char *name;
} xf_grant;

// How a fence, texture or buffer is shared. All of it is fixed at creation.
typedef struct xf_create_options {
  size_t struct_size;
  // Optional. At most 260 UTF-16 units, with no backslash but in a leading `Local\` or `Global\`.
  const char *name;
  xf_sharing sharing;
  // Creation fails if this route cannot be had.
  xf_route route;
  // Demands the native route with this type of handle.
  xf_handle_type handle_type;
  uint32_t grant_count;
  const struct xf_grant *grants;
} xf_create_options;

// The route that was taken.
typedef struct xf_route_choice {
  size_t struct_size;
  xf_route taken;
  // For people: its name, and why not each better one.
  char text[1020];
} xf_route_choice;

// How a frame's values stand for colours: one of `XF_COLOR_SPACE_*`.
typedef uint32_t xf_color_space;

// What a frame's alpha channel means: one of `XF_ALPHA_MODE_*`.
typedef uint32_t xf_alpha_mode;

// What goes with a frame that `xf_sender_publish` sends.
typedef struct xf_publish_options {
  size_t struct_size;
  // Optional: the frame's time. The default is `xf_now_ns()` at publishing.
  const uint64_t *timestamp_ns;
  xf_color_space color_space;
  xf_alpha_mode alpha_mode;
  // Up to `XF_MAX_METADATA_LEN` bytes, which are copied.
  const void *metadata;
  size_t metadata_size;
  // Optional: a Linux sync file that holds the frame back as `fence` does. It stays yours. -1 is
  // one that has signalled.
  const xf_os_object *sync_file;
  // Optional: holds the frame back, and all later ones, until it reaches `fence_value`. If it is
  // abandoned, the frame is not sent, and receivers count it as missed.
  const struct xf_fence *fence;
  uint64_t fence_value;
} xf_publish_options;

// OpenGL cannot export memory, so a Vulkan device on the same driver allocates what it shares. By
// default one is made when it is first needed.
typedef struct xf_gl_options {
  size_t struct_size;
  // Optional: the Vulkan device to use. Calls on the OpenGL device may then submit to its queue.
  const struct xf_device *vulkan;
  // Any of `XF_GL_*`.
  uint64_t flags;
} xf_gl_options;

// One plane of a texture, with one level. Row 0, at t = 0, is the top of the picture.
typedef struct xf_gl_plane {
  size_t struct_size;
  // The texture's name. Do not delete it.
  uint32_t texture;
  // What to bind it to: `GL_TEXTURE_2D`.
  uint32_t target;
  uint32_t internal_format;
  uint32_t width;
  uint32_t height;
  // 1 if the red channel holds blue, and the blue one red. The texture's swizzle undoes that for
  // sampling, but not for drawing, clearing, blitting or image stores.
  uint32_t is_bgra;
} xf_gl_plane;

// What a handle is.
typedef struct xf_handle_info {
  size_t struct_size;
  xf_kind kind;
  xf_sharing sharing;
  xf_access access;
  xf_handle_type handle_type;
} xf_handle_info;

// One allocation of a driver's, or one plane of a dma-buf, with the facts that an importer needs.
typedef struct xf_native_allocation {
  size_t struct_size;
  // The file descriptor, NT handle or KMT value.
  xf_os_object object;
  xf_handle_type handle_type;
  // Not zero if the allocation is dedicated to its one image or buffer.
  uint32_t dedicated;
  // Not zero if `memory_type` is known, as it must be for an opaque handle.
  uint32_t has_memory_type;
  // The exporter's Vulkan memory type index.
  uint32_t memory_type;
  // The bytes that the exporter allocated. Zero for a Direct3D texture. It is ignored for a
  // dma-buf, whose size the kernel tells.
  uint64_t size;
  // The byte at which the image, the buffer or the plane starts.
  uint64_t offset;
  // For a dma-buf: the bytes from the start of one row to the start of the next.
  uint64_t stride;
  // For a dma-buf: its DRM format modifier, the same in each plane. Zero is linear.
  uint64_t modifier;
} xf_native_allocation;

// How a stream is received.
typedef struct xf_receiver_options {
  size_t struct_size;
  // Any of `XF_RECEIVER_*`.
  uint32_t flags;
  // How many frames can be held at once, up to 13. Zero is 3.
  uint32_t max_frames;
  // How long to wait for the name to appear. If it does not, the result is `XF_ERROR_NOT_FOUND`.
  uint64_t wait_for_sender_ns;
  // Demands a route for memory.
  xf_route route;
  // Demands a route for synchronisation. On the native one a frame arrives while the sender's
  // GPU is still drawing it, and this device's queue waits. On the mapped one it arrives finished.
  xf_route sync_route;
} xf_receiver_options;

// What travels with a frame.
typedef struct xf_frame_info {
  size_t struct_size;
  // Its number in this run of the sender, counted from 1.
  uint64_t number;
  // The frames that were published between the last one received, or attaching, and this one.
  uint64_t missed;
  // The time that the sender gave it.
  uint64_t timestamp_ns;
  xf_color_space color_space;
  xf_alpha_mode alpha_mode;
  // The bytes that the sender attached, which last as long as the frame. NULL if there are none.
  const void *metadata;
  size_t metadata_size;
} xf_frame_info;

// One plane of a texture on the CPU device. A buffer is one plane of one row.
typedef struct xf_cpu_plane {
  size_t struct_size;
  // The first row.
  void *data;
  // The bytes from the start of one row to the start of the next.
  size_t stride;
  // The bytes of one row, without padding.
  size_t row_bytes;
  uint32_t rows;
  // Writing without the right to is an error that may crash the process.
  xf_access access;
} xf_cpu_plane;

// What a fixed ring does when receivers hold its frames: one of `XF_SHORTAGE_*`.
typedef uint32_t xf_shortage;

// How a stream is sent.
typedef struct xf_sender_options {
  size_t struct_size;
  xf_mode mode;
  // Demands a route for the sender's own memory.
  xf_route route;
  // Demands the native route with this type of handle. Without it, Direct3D 11 changes to KMT
  // values while a receiver is attached that opens nothing else.
  xf_handle_type handle_type;
  uint32_t grant_count;
  const struct xf_grant *grants;
  // Optional: a device on the same adapter that makes the frames. With one of Direct3D 11,
  // Vulkan and OpenGL senders reach Direct3D receivers by the native route.
  const struct xf_device *allocator;
  // Makes exactly this many frames, from 2 to 64, at the start and at each change of size or
  // format. With zero, the ring grows by the frames that receivers hold.
  uint32_t fixed_frames;
  // It counts only with `fixed_frames`.
  xf_shortage shortage;
} xf_sender_options;

// A function of any type, as `PFN_vkVoidFunction` is.
typedef void (*xf_function)(void);

// A program's own device, and how it was made. Vulkan cannot be asked that afterwards.
typedef struct xf_vulkan_device_info {
  size_t struct_size;
  // The program's `vkGetInstanceProcAddr`.
  xf_function get_instance_proc_addr;
  struct VkInstance_T *instance;
  struct VkPhysicalDevice_T *physical_device;
  // It must have the `timelineSemaphore` feature enabled.
  struct VkDevice_T *device;
  // The device extensions that were enabled.
  const char *const *extensions;
  uint32_t extension_count;
  // The instance's `apiVersion`: 1.1 or later.
  uint32_t api_version;
  // The family, with graphics or compute, of the queue that uses the shared objects.
  uint32_t queue_family;
  // That queue's index in its family.
  uint32_t queue_index;
} xf_vulkan_device_info;

// One plane of a texture: what a view of it, or a copy, needs.
typedef struct xf_vulkan_plane {
  size_t struct_size;
  // The `VkImage` that holds it. Both planes of NV12 or P010 may have the same.
  uint64_t image;
  // The `VkImageAspectFlags`: colour, or the plane's own in a multi-planar image.
  uint32_t aspect;
  // The `VkFormat` of a view of it.
  uint32_t format;
  uint32_t width;
  uint32_t height;
} xf_vulkan_plane;

// Read and wait.
#define XF_ACCESS_READ 1

// Also write and signal.
#define XF_ACCESS_READ_WRITE 2

// Coverage, with colours that are not multiplied by it.
#define XF_ALPHA_MODE_STRAIGHT 0

// Coverage, with colours that are multiplied by it.
#define XF_ALPHA_MODE_PREMULTIPLIED 1

// Nothing: ignore it.
#define XF_ALPHA_MODE_OPAQUE 2

// No graphics API: the CPU reads and writes host memory.
#define XF_API_CPU 1

// Vulkan 1.2, or 1.1 with timeline semaphores.
#define XF_API_VULKAN 2

// OpenGL 3.3 or OpenGL ES 3.0.
#define XF_API_OPENGL 3

// Direct3D 11, on Windows.
#define XF_API_D3D11 4

// The sender does not say.
#define XF_COLOR_SPACE_UNSPECIFIED 0

// sRGB primaries and curve.
#define XF_COLOR_SPACE_SRGB 1

// sRGB primaries, linear, perhaps beyond 0 to 1 (scRGB).
#define XF_COLOR_SPACE_LINEAR_SRGB 2

// Display P3 primaries with the sRGB curve.
#define XF_COLOR_SPACE_DISPLAY_P3 3

// BT.601, limited range.
#define XF_COLOR_SPACE_BT601 4

// BT.709, limited range.
#define XF_COLOR_SPACE_BT709 5

// BT.2020 primaries with the PQ curve (HDR10).
#define XF_COLOR_SPACE_BT2020_PQ 6

// BT.2020 primaries with the HLG curve.
#define XF_COLOR_SPACE_BT2020_HLG 7

// That of a buffer.
#define XF_FORMAT_NONE 0

// One 8-bit channel.
#define XF_FORMAT_R8 1

// Two 8-bit channels.
#define XF_FORMAT_RG8 2

// Red, green, blue and alpha bytes.
#define XF_FORMAT_RGBA8 3

// RGBA8 that the GPU decodes from sRGB.
#define XF_FORMAT_RGBA8_SRGB 4

// Blue, green, red and alpha bytes.
#define XF_FORMAT_BGRA8 5

// BGRA8 that the GPU decodes from sRGB.
#define XF_FORMAT_BGRA8_SRGB 6

// 10-bit red, green and blue and 2-bit alpha in a 32-bit word, red lowest.
#define XF_FORMAT_RGB10A2 7

// Four 16-bit floats.
#define XF_FORMAT_RGBA16F 8

// Four 32-bit floats.
#define XF_FORMAT_RGBA32F 9

// An 8-bit Y plane, then an interleaved CbCr plane of half the width and height, rounded up.
#define XF_FORMAT_NV12 10

// As NV12, with 10 bits at the top of each 16-bit word.
#define XF_FORMAT_P010 11

// No type is demanded, or the object has no handle of a driver's.
#define XF_HANDLE_TYPE_NONE 0

// A file descriptor that only the same driver understands.
#define XF_HANDLE_TYPE_OPAQUE_FD 1

// A Linux sync file.
#define XF_HANDLE_TYPE_SYNC_FD 2

// An NT handle that only the same driver understands.
#define XF_HANDLE_TYPE_OPAQUE_WIN32 3

// A KMT value that only the same driver understands.
#define XF_HANDLE_TYPE_OPAQUE_WIN32_KMT 4

// An NT handle to a Direct3D texture.
#define XF_HANDLE_TYPE_D3D11_TEXTURE 5

// A KMT value for a Direct3D texture. Any process that guesses it can open the texture.
#define XF_HANDLE_TYPE_D3D11_TEXTURE_KMT 6

// An NT handle to a Direct3D 12 heap.
#define XF_HANDLE_TYPE_D3D12_HEAP 7

// An NT handle to a Direct3D 12 committed resource.
#define XF_HANDLE_TYPE_D3D12_RESOURCE 8

// An NT handle to a Direct3D 11 or 12 fence.
#define XF_HANDLE_TYPE_D3D12_FENCE 9

// A Linux dma-buf. One that is demanded is linear.
#define XF_HANDLE_TYPE_DMA_BUF 10

// An `xf_fence`.
#define XF_KIND_FENCE 1

// A keyed mutex, which this version lists but cannot use.
#define XF_KIND_KEYED_MUTEX 2

// An `xf_resource` with a format.
#define XF_KIND_TEXTURE 3

// An `xf_resource` with none.
#define XF_KIND_BUFFER 4

// The stream of an `xf_sender`.
#define XF_KIND_STREAM 5

// A driver's own fence or semaphore, which this version lists but cannot use.
#define XF_KIND_NATIVE_SYNC 6

// The sender never waits. The receiver gets the newest frame, and the count that it missed.
#define XF_MODE_LATEST 0

// The sender waits. Every attached receiver gets every frame.
#define XF_MODE_LOSSLESS 1

// Demands no route: the first of the others that works is taken.
#define XF_ROUTE_BEST 0

// The driver's own shared memory or fence. It needs the same adapter and driver.
#define XF_ROUTE_NATIVE 1

// Host shared memory that the device uses in place, or the host fence bridged to its queue.
#define XF_ROUTE_MAPPED 2

// Host shared memory that the contents are copied through. It works everywhere.
#define XF_ROUTE_COPIED 3

// Devices on the adapter that made it, so only the CPU if that did. This allows the driver's own
// memory.
#define XF_SHARING_SAME_ADAPTER 0

// Any device. The contents lie in host memory, unless a dma-buf is demanded.
#define XF_SHARING_ANY_ADAPTER 1

// Nobody: the object has no handle.
#define XF_SHARING_UNSHARED 2

// It sends copies before its last frame goes, so that it never waits for a receiver.
#define XF_SHORTAGE_COPY 0

// It waits for a frame to be free. A stopped receiver can then stall it, even in latest mode.
#define XF_SHORTAGE_WAIT 1

// Copy to and from it. That is always allowed, so this flag alone asks for nothing else.
#define XF_USAGE_COPY 1

// Sample it in a shader.
#define XF_USAGE_SAMPLED 2

// Draw into it.
#define XF_USAGE_RENDER_TARGET 4

// Load and store texels in a shader.
#define XF_USAGE_STORAGE 8

// The user's session, where a name with no prefix lies.
#define XF_NAMESPACE_LOCAL 0

// The machine.
#define XF_NAMESPACE_GLOBAL 1

// It has appeared.
#define XF_CHANGE_ADDED 1

// Its description is another, as when a stream changes size.
#define XF_CHANGE_CHANGED 2

// It has gone.
#define XF_CHANGE_REMOVED 3

// The call succeeded.
#define XF_OK 0

// A pointer, name, size, constant or other argument is not valid.
#define XF_ERROR_INVALID_ARGUMENT 1

// A handle is of the wrong kind, or is no handle to a shared object at all.
#define XF_ERROR_INVALID_HANDLE 2

// The call is not allowed in the object's present state.
#define XF_ERROR_INVALID_STATE 3

// The object was not created shareable.
#define XF_ERROR_NOT_SHAREABLE 4

// Nothing has that name or index.
#define XF_ERROR_NOT_FOUND 5

// Another object has that name.
#define XF_ERROR_NAME_TAKEN 6

// The caller lacks the right.
#define XF_ERROR_ACCESS_DENIED 7

// The time ran out.
#define XF_ERROR_TIMEOUT 8

// The peer that the wait depended on is gone.
#define XF_ERROR_ABANDONED 9

// The sender closed the stream, and every frame has been received.
#define XF_ERROR_ENDED 10

// The device, driver, system or this version of the library cannot do it.
#define XF_ERROR_UNSUPPORTED 11

// The object belongs to another adapter or driver.
#define XF_ERROR_WRONG_ADAPTER 12

// Host or device memory ran out.
#define XF_ERROR_OUT_OF_MEMORY 13

// The process has too many handles, or a stated limit was reached.
#define XF_ERROR_TOO_MANY_OBJECTS 14

// The device was lost.
#define XF_ERROR_DEVICE_LOST 15

// A peer sent something malformed, or in a format that this version does not know.
#define XF_ERROR_PROTOCOL 16

// Any other failure of the system or the driver, or a bug in crossfence.
#define XF_ERROR_OTHER 17

// One user.
#define XF_GRANTEE_USER 1

// The members of a group.
#define XF_GRANTEE_GROUP 2

// Every user of the machine.
#define XF_GRANTEE_EVERYONE 3

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Uses the program's own device, and takes a reference to it. Windows only.
//
// It turns on the multithread protection of the immediate context; leave that on. crossfence uses
// that context inside its calls, releasing a frame among them, and binds nothing to it. A device
// made with `D3D11_CREATE_DEVICE_SINGLETHREADED` is refused.
xf_result xf_d3d11_adopt(struct ID3D11Device *d3d11_device, struct xf_device **device);

// Lends the object of a texture on `device`, with no reference added, for as long as `texture`.
//
// `index` is 0. NV12 and P010 are one object where the driver allows it, and index 1 then gives
// `XF_ERROR_NOT_FOUND`. Otherwise each plane is one.
xf_result xf_d3d11_get_texture(const struct xf_device *device,
                               const struct xf_resource *texture,
                               uint32_t index,
                               struct ID3D11Texture2D **d3d11_texture);

// Lends the object of a buffer on `device`, with no reference added, for as long as `buffer`.
xf_result xf_d3d11_get_buffer(const struct xf_device *device,
                              const struct xf_resource *buffer,
                              struct ID3D11Buffer **d3d11_buffer);

// Describes one of an API's adapters, best first. Past the last it gives `XF_ERROR_NOT_FOUND`.
xf_result xf_adapter_enumerate(xf_api api, uint32_t index, struct xf_adapter *adapter);

// Makes a device of crossfence's own, on `adapter` (optional) or else the best one. A program that
// draws has its own device, and adopts that.
xf_result xf_device_create(xf_api api, const struct xf_adapter *adapter, struct xf_device **device);

// Gives a device's `api` and `adapter`, both optional.
xf_result xf_device_describe(const struct xf_device *device,
                             xf_api *api,
                             struct xf_adapter *adapter);

// Waits until the work submitted to the device's queue so far is done. It gives
// `XF_ERROR_ABANDONED`, once, if some of that work ran because its fence was abandoned.
xf_result xf_device_finish(const struct xf_device *device, uint64_t timeout_ns);

// Ends a device. What was made on it goes on working, and uses an adopted device until it ends.
// The last of them all to end may wait for the work that crossfence has submitted to the queue.
void xf_device_destroy(struct xf_device *device);

// Lists the objects that exist now. No holder is asked, so none can stall it.
xf_result xf_directory_list(xf_namespace scope, struct xf_listing **listing);

// The number of entries. NULL has none.
size_t xf_listing_count(const struct xf_listing *listing);

// Fills `entry`, whose strings last as long as the listing, and `desc` and `adapter`, both
// optional. Past the last it gives `XF_ERROR_NOT_FOUND`.
xf_result xf_listing_get_entry(const struct xf_listing *listing,
                               size_t index,
                               struct xf_entry *entry,
                               struct xf_desc *desc,
                               struct xf_adapter *adapter);

// Ends a listing.
void xf_listing_destroy(struct xf_listing *listing);

// Asks the holders of `name` about it, and fills `inspection`, `desc` and `adapter`, all optional.
// A stream does not count this as a receiver.
xf_result xf_directory_inspect(const char *name,
                               struct xf_inspection *inspection,
                               struct xf_desc *desc,
                               struct xf_adapter *adapter);

// Follows a namespace, by comparing up to ten listings a second. The objects that exist now come
// first, as added.
xf_result xf_directory_watch_create(xf_namespace scope, struct xf_directory_watch **watch);

// Waits for the next `change`. Fills `entry`, whose strings last until the next call on the watch,
// and `desc` and `adapter`, both optional.
xf_result xf_directory_watch_next(struct xf_directory_watch *watch,
                                  uint64_t timeout_ns,
                                  xf_change *change,
                                  struct xf_entry *entry,
                                  struct xf_desc *desc,
                                  struct xf_adapter *adapter);

// Ends a watch.
void xf_directory_watch_destroy(struct xf_directory_watch *watch);

// The result of the last call that failed on this thread, or `XF_OK` if none has. A call that
// succeeds changes neither this nor the other `xf_error_` functions.
xf_result xf_error_kind(void);

// That failure's cause and remedy, with the system or driver call that failed. It is never NULL,
// and lasts until another call fails on this thread, or the thread ends or calls `exit`. Later
// versions may word it otherwise.
const char *xf_error_message(void);

// The `HRESULT` that Direct3D gives for that failure. As there, those of a timeout (0x102) and of
// abandonment (0x80) are not negative.
int32_t xf_error_hresult(void);

// The `VkResult` that Vulkan gives for that failure.
int32_t xf_error_vk_result(void);

// Creates a fence. `options` is optional, and so is `device`, which only its queue needs.
xf_result xf_fence_create(const struct xf_device *device,
                          const struct xf_create_options *options,
                          struct xf_fence **fence);

// Opens a fence by name, with all the access that this user has. `device` is optional.
xf_result xf_fence_open(const struct xf_device *device, const char *name, struct xf_fence **fence);

// Opens the fence behind a handle, by `route`. `device` is optional.
xf_result xf_fence_import(const struct xf_device *device,
                          const struct xf_handle *handle,
                          xf_route route,
                          struct xf_fence **fence);

// Makes the handle to give to others.
xf_result xf_fence_export(const struct xf_fence *fence, struct xf_handle **handle);

// Gives the route to the queue, for a fence that has a device.
xf_result xf_fence_get_route(const struct xf_fence *fence, struct xf_route_choice *route);

// Gives the value now.
xf_result xf_fence_get_value(const struct xf_fence *fence, uint64_t *value);

// Raises the value now, from the CPU. It must not go down, nor reach a signal still on the queue.
xf_result xf_fence_signal(const struct xf_fence *fence, uint64_t value);

// Waits until the value is at least `value`.
xf_result xf_fence_wait(const struct xf_fence *fence, uint64_t value, uint64_t timeout_ns);

// Waits until one of the fences reaches its value, and gives its `index` (optional). It is
// abandoned only when all of them are.
xf_result xf_fence_wait_any(const struct xf_fence *const *fences,
                            const uint64_t *values,
                            size_t count,
                            uint64_t timeout_ns,
                            size_t *index);

// Waits until every fence reaches its value. It is abandoned as soon as one of them is.
xf_result xf_fence_wait_all(const struct xf_fence *const *fences,
                            const uint64_t *values,
                            size_t count,
                            uint64_t timeout_ns);

// Raises the value once the work submitted to the device's queue so far is done.
xf_result xf_fence_queue_signal(const struct xf_fence *fence, uint64_t value);

// Holds back the work submitted to the device's queue from now on until the value is at least
// `value`. A device that cannot, such as the CPU, waits in this call. If the wait is abandoned the
// queue is released, and `xf_device_finish` reports it.
xf_result xf_fence_queue_wait(const struct xf_fence *fence, uint64_t value);

// Ends a fence.
void xf_fence_destroy(struct xf_fence *fence);

// Starts a wait for `value`. When it ends, `pollable` becomes readable on Linux, and signalled on
// Windows. That object is the watch's: do not read, reset or close it.
xf_result xf_fence_watch_create(const struct xf_fence *fence,
                                uint64_t value,
                                xf_os_object *pollable,
                                struct xf_fence_watch **watch);

// How the wait ended, or `XF_ERROR_TIMEOUT` while it lasts.
xf_result xf_fence_watch_result(const struct xf_fence_watch *watch);

// Ends a watch, and its wait.
void xf_fence_watch_destroy(struct xf_fence_watch *watch);

// Takes a frame out of the ring, to publish later, or never. It holds some earlier picture. Any
// number can be lent, and this waits only while a fixed ring has none free. The first time that a
// driver's memory is lent, it also waits for the device's queue.
xf_result xf_sender_lend(struct xf_sender *sender,
                         uint64_t timeout_ns,
                         struct xf_frame_slot **slot);

// Makes a texture or buffer of the stream's size and format a frame of the stream. Register each
// of a pool's once. For a dma-buf or a driver's handle, use `xf_handle_from_native_memory` first.
//
// Receivers that can import the memory use it in place, and the others get copies. So the sender's
// device must be able to import it too, unless it is a linear dma-buf, which the CPU can copy.
xf_result xf_sender_register(struct xf_sender *sender,
                             const struct xf_handle *handle,
                             struct xf_frame_slot **slot);

// As `xf_sender_register`, for a frame within the first `size` bytes of a memfd or another file on
// Linux, or of a section of the paging file on Windows. `memory` stays yours.
//
// Each plane has the offset of its first row from the start of `memory`, and a stride. The planes
// lie in order. A buffer is one plane, whose stride does not count.
//
// A memfd is sealed against shrinking, for good, and receivers are given the whole of it. A file
// that cannot be sealed is never mapped, and each of its frames is copied.
xf_result xf_sender_register_shared_memory(struct xf_sender *sender,
                                           xf_os_object memory,
                                           uint64_t size,
                                           const uint64_t *offsets,
                                           const uint64_t *strides,
                                           size_t plane_count,
                                           struct xf_frame_slot **slot);

// Sets how many frames of a pool that cannot grow may be kept from you. A frame that would be one
// more goes out as a copy, and is free at once. With 0, every frame is copied.
//
// The default is all but one: of the registered frames, or of a fixed ring with `XF_SHORTAGE_COPY`.
// Set it if you need more than one to go on, or if you register frames only as they come.
xf_result xf_sender_set_kept_limit(struct xf_sender *sender, uint32_t limit);

// Sends the frame in `slot`, which must be free, and gives its `number` (optional), counted from 1.
// `options` is optional. The slot stays yours, and after a timeout it is still free.
//
// A lent frame goes once the work submitted to the device's queue so far is done. A registered one
// is taken to be complete, but for the fences in `options` and those that a dma-buf carries.
//
// It waits while three frames are unfinished or, in lossless mode, not yet taken by some receiver.
// It waits for the frame's own fences only if a GPU must copy the frame.
xf_result xf_sender_publish(struct xf_sender *sender,
                            const struct xf_frame_slot *slot,
                            const struct xf_publish_options *options,
                            uint64_t timeout_ns,
                            uint64_t *number);

// Lets go of the lent and registered frames that no receiver has, for when you need your whole pool
// back before you can make another frame, as a camera does to change its size. In latest mode, a
// copy takes the newest frame's place. What a receiver holds or was already waiting for is free when
// it is given back, and so is every frame in lossless mode.
//
// The timeout is for unfinished frames. If a GPU makes the copy, this then waits for its queue.
xf_result xf_sender_reclaim(struct xf_sender *sender,
                            uint64_t timeout_ns);

// Gives a lent frame's texture or buffer, which ends with the slot. It is not acquired: put your
// work on it between `xf_resource_acquire` and the release, and publish after that. A registered
// frame gives NULL, as NULL does.
const struct xf_resource *xf_frame_slot_resource(const struct xf_frame_slot *slot);

// Fills `desc` and `route`, both optional. The route is the best that a receiver can have for this
// memory. On the copied one, each of its frames is copied.
xf_result xf_frame_slot_describe(const struct xf_frame_slot *slot,
                                 struct xf_desc *desc,
                                 struct xf_route_choice *route);

// Waits until the slot is free.
xf_result xf_frame_slot_wait_free(const struct xf_frame_slot *slot, uint64_t timeout_ns);

// Calls `callback` once with `user` (optional), as soon as the slot is free, which may be now.
// Only `xf_frame_slot_destroy` cancels that. `user` stays yours: free it in the callback, or after
// destroying the slot.
//
// A sender's callbacks run one at a time, on a thread of its own, and never inside a call of yours.
// They may make any call, and one that waits holds up only the other callbacks.
xf_result xf_frame_slot_on_free(const struct xf_frame_slot *slot,
                                void (*callback)(void *user),
                                void *user);

// Ends a slot, free or not. Lent memory goes back to the sender once it is free. Of registered
// memory there is no more news, though receivers may still be reading it.
//
// It cancels the slot's callbacks, and waits for one that is running on another thread, which may
// use the slot until it returns. So hold no lock that a callback takes. A callback may destroy its
// own slot.
void xf_frame_slot_destroy(struct xf_frame_slot *slot);

// Uses the EGL, GLX or WGL context that is current on this thread, which must outlive all that is
// made on `device`. `options` is optional.
//
// Where the context is not current, a call that needs it gives `XF_ERROR_INVALID_STATE`, and
// publishing and releasing are put off until the next call where it is.
xf_result xf_gl_adopt(const struct xf_gl_options *options, struct xf_device **device);

// Describes a plane of a texture on `device`: 0, or for NV12 and P010 also 1. Its name lasts as
// long as `texture`.
xf_result xf_gl_get_plane(const struct xf_device *device,
                          const struct xf_resource *texture,
                          uint32_t index,
                          struct xf_gl_plane *plane);

// Gives the name of a buffer on `device`, which lasts as long as `buffer`. Bind it or copy to and
// from it, but do not map it, delete it or give it new storage.
xf_result xf_gl_get_buffer(const struct xf_device *device,
                           const struct xf_resource *buffer,
                           uint32_t *gl_buffer);

// Does what was put off, and calls `work` (optional) with `user` (optional). A context of
// crossfence's own is made current meanwhile, and an adopted one must be so already.
//
// `work` may call crossfence. Other threads' calls on a context of crossfence's own wait meanwhile,
// so `work` must not wait for them, nor use a resource, fence or stream that they are using.
xf_result xf_gl_with_context(const struct xf_device *device, void (*work)(void *user), void *user);

// Opens an object by name, with no more than `access` and than this user has. A process that only
// waits for a fence should ask for `XF_ACCESS_READ`, so as not to count as a possible signaller.
xf_result xf_handle_open(const char *name, xf_access access, struct xf_handle **handle);

// Fills `info`, `desc` and the `adapter` that made the object, all optional. It needs no device.
xf_result xf_handle_describe(const struct xf_handle *handle,
                             struct xf_handle_info *info,
                             struct xf_desc *desc,
                             struct xf_adapter *adapter);

// Makes a handle to the same object that the system holds to reading. It keeps no name alive.
xf_result xf_handle_to_read_only(const struct xf_handle *handle, struct xf_handle **read_only);

// Gives the whole object as one descriptor or NT handle, for you to pass on and to close. It is
// not inheritable, keeps the object alive but not its name, and is not a fence's signaller.
//
// On Windows a fence is packed without the driver's timeline, and a texture or buffer in the
// driver's memory gives `XF_ERROR_UNSUPPORTED`.
xf_result xf_handle_pack(const struct xf_handle *handle, xf_os_object *packed);

// Opens what `xf_handle_pack` made, any number of times. `packed` stays yours.
xf_result xf_handle_unpack(xf_os_object packed, struct xf_handle **handle);

// Sends a duplicate over a connected Unix socket of any type. Linux only.
xf_result xf_handle_send(const struct xf_handle *handle, xf_os_object socket, uint64_t timeout_ns);

// Receives what `xf_handle_send` sent, and nothing that follows it. Linux only.
xf_result xf_handle_receive(xf_os_object socket, uint64_t timeout_ns, struct xf_handle **handle);

// Duplicates the handle into `process`, for which it needs only `PROCESS_DUP_HANDLE`, and writes
// the string that that process gives to `xf_handle_inherit`. Windows only.
//
// `token` has room for `XF_TOKEN_SIZE` bytes.
xf_result xf_handle_duplicate_into(const struct xf_handle *handle,
                                   xf_os_object process,
                                   char *token);

// Takes a handle that was duplicated into this process, or that a Rust parent bequeathed to it.
// It works once.
xf_result xf_handle_inherit(const char *token, struct xf_handle **handle);

// Ends a handle. What was imported from it goes on working.
void xf_handle_destroy(struct xf_handle *handle);

// The library's version, in the form of `XF_VERSION`.
uint32_t xf_version(void);

// The time on a monotonic clock that every process on the machine shares.
uint64_t xf_now_ns(void);

// Wraps a driver's memory that holds `desc`: one allocation, or one for each plane. A dma-buf has
// one for each plane, even where they have the same descriptor. The objects stay yours.
//
// `adapter` is the exporter's. It is optional for a dma-buf, which is then for any adapter.
// `options` is optional.
//
// An opaque handle does not tell what it holds, so only its exporter knows its size, memory type,
// offset and adapter. A driver may misbehave in any way on false ones.
xf_result xf_handle_from_native_memory(const struct xf_desc *desc,
                                       const struct xf_native_allocation *allocations,
                                       size_t allocation_count,
                                       const struct xf_adapter *adapter,
                                       const struct xf_create_options *options,
                                       struct xf_handle **handle);

// Attaches to a stream. `options` is optional. A stream of buffers gives `XF_ERROR_INVALID_HANDLE`
// without `XF_RECEIVER_BUFFERS`, as one of textures does with it.
xf_result xf_receiver_open(const struct xf_device *device,
                           const char *name,
                           const struct xf_receiver_options *options,
                           struct xf_receiver **receiver);

// Fills the `desc` of the last frame, or before the first that at attaching, and the routes of
// `memory` and `sync`, all optional. The memory's is the copied one if either side copies.
xf_result xf_receiver_describe(const struct xf_receiver *receiver,
                               struct xf_desc *desc,
                               struct xf_route_choice *memory,
                               struct xf_route_choice *sync);

// Waits for a frame that is newer than the last one. End it with `xf_frame_release`.
//
// After the last frame of a sender that closed it gives `XF_ERROR_ENDED`, and after that of one
// that died `XF_ERROR_ABANDONED`. While `max_frames` are held it gives `XF_ERROR_TOO_MANY_OBJECTS`.
xf_result xf_receiver_next(struct xf_receiver *receiver,
                           uint64_t timeout_ns,
                           struct xf_frame **frame);

// Ends a receiver. Its frames go on working.
void xf_receiver_destroy(struct xf_receiver *receiver);

// Lends the frame's texture or buffer, acquired for reading. NULL gives NULL.
const struct xf_resource *xf_frame_resource(const struct xf_frame *frame);

// Fills `info`.
xf_result xf_frame_describe(const struct xf_frame *frame, struct xf_frame_info *info);

// Waits until the sender's GPU has finished the frame, as on the mapped sync route it has. If the
// sender dies before that, the queue is released onto whatever was drawn, and this gives
// `XF_ERROR_ABANDONED`.
xf_result xf_frame_wait_finished(const struct xf_frame *frame, uint64_t timeout_ns);

// Ends a frame. It goes back to the sender once the work submitted to the device's queue so far is
// done, and this does not wait for that.
void xf_frame_release(struct xf_frame *frame);

// Creates a texture or buffer, filled with zeros. `options` is optional. On the native route this
// waits for the device's queue.
xf_result xf_resource_create(const struct xf_device *device,
                             const struct xf_desc *desc,
                             const struct xf_create_options *options,
                             struct xf_resource **resource);

// Opens a texture or buffer by name, with all the access that this user has.
xf_result xf_resource_open(const struct xf_device *device,
                           const char *name,
                           struct xf_resource **resource);

// Opens the texture or buffer behind a handle, by `route`. The contents stay as they are.
xf_result xf_resource_import(const struct xf_device *device,
                             const struct xf_handle *handle,
                             xf_route route,
                             struct xf_resource **resource);

// Makes the handle to give to others. A received frame's is read-only, unless it is a driver's.
xf_result xf_resource_export(const struct xf_resource *resource, struct xf_handle **handle);

// Fills `desc` and the `route` of the memory, both optional.
xf_result xf_resource_describe(const struct xf_resource *resource,
                               struct xf_desc *desc,
                               struct xf_route_choice *route);

// Takes it over for the work that is submitted to the device's queue until the release. Neither
// call waits for the GPU. On the copied route, acquiring copies the whole contents in, and
// releasing write access copies them out. A stream's frames come acquired, but for the lent
// frame of an `xf_frame_slot`.
xf_result xf_resource_acquire(const struct xf_resource *resource, xf_access access);

// Gives it up, after the work submitted so far. Signal a fence on the queue to tell the peer.
xf_result xf_resource_release(const struct xf_resource *resource);

// Replaces the contents with tightly packed bytes, as many as its `xf_desc` says: top row first,
// plane after plane. While it is acquired, the write is queued. Otherwise this returns once peers
// can see it.
xf_result xf_resource_write(const struct xf_resource *resource, const void *bytes, size_t size);

// Copies the contents out, tightly packed: as many bytes as its `xf_desc` says. It waits for the
// work queued on the device. If it fails, some of `bytes` may have been written.
xf_result xf_resource_read(const struct xf_resource *resource, void *bytes, size_t size);

// Ends a texture or buffer, and releases it if it is acquired.
void xf_resource_destroy(struct xf_resource *resource);

// Gives the memory itself of a resource on the CPU device: plane 0, or for NV12 and P010 also 1.
// Use it while the resource is acquired. A dma-buf gives `XF_ERROR_UNSUPPORTED`, unless it is
// read-only, as a received frame is: that gives a copy.
xf_result xf_cpu_get_plane(const struct xf_resource *resource,
                           uint32_t index,
                           struct xf_cpu_plane *plane);

// Starts a stream. `options` is optional. It fails if the name is taken.
xf_result xf_sender_create(const struct xf_device *device,
                           const char *name,
                           const struct xf_desc *desc,
                           const struct xf_sender_options *options,
                           struct xf_sender **sender);

// Fills the `desc` of the next frame and the `memory` route of the sender's own, both optional.
xf_result xf_sender_describe(const struct xf_sender *sender,
                             struct xf_desc *desc,
                             struct xf_route_choice *memory);

// Changes the size or format of the frames from now on, which fails while one is acquired. If it
// fails, the stream goes on as it was. Slots of another size or format can no longer be published.
xf_result xf_sender_set_desc(struct xf_sender *sender, const struct xf_desc *desc);

// Gives the number of receivers that are attached.
xf_result xf_sender_count_receivers(const struct xf_sender *sender, uint32_t *count);

// Waits until at least `count` receivers are attached.
xf_result xf_sender_wait_for_receivers(const struct xf_sender *sender,
                                       uint32_t count,
                                       uint64_t timeout_ns);

// Takes a frame that no receiver is reading, which holds some earlier picture. End it with
// `xf_send_frame_publish` or `xf_send_frame_discard`. Up to three can be acquired at once.
//
// It waits only while three frames are unfinished on the GPU or, in lossless mode, not yet taken
// by some receiver; or while a fixed ring has none free.
xf_result xf_sender_acquire(struct xf_sender *sender,
                            uint64_t timeout_ns,
                            struct xf_send_frame **frame);

// Waits until the published frames are finished and, in lossless mode, taken by every receiver.
// If a frame could not be sent after its publishing had returned, as when its fence was abandoned,
// this gives the cause once, and the stream goes on.
xf_result xf_sender_flush(const struct xf_sender *sender, uint64_t timeout_ns);

// Ends a sender. The stream ends once its acquired frames have too: the name is then free, and
// receivers get the frames still on their way, and after those `XF_ERROR_ENDED`. Ending the stream
// waits up to 5 seconds for the GPU to finish those frames, and for lossless receivers to open them.
void xf_sender_destroy(struct xf_sender *sender);

// Lends the frame's texture or buffer, acquired for writing. NULL gives NULL.
const struct xf_resource *xf_send_frame_resource(const struct xf_send_frame *frame);

// Sets the frame's time. The default is `xf_now_ns()` at publishing.
xf_result xf_send_frame_set_timestamp(struct xf_send_frame *frame, uint64_t timestamp_ns);

// Says how the frame's values stand for colours. Nothing is converted.
xf_result xf_send_frame_set_color_space(struct xf_send_frame *frame, xf_color_space color_space);

// Says what the frame's alpha channel means. Nothing is converted.
xf_result xf_send_frame_set_alpha_mode(struct xf_send_frame *frame, xf_alpha_mode alpha_mode);

// Attaches a copy of up to `XF_MAX_METADATA_LEN` bytes.
xf_result xf_send_frame_set_metadata(struct xf_send_frame *frame, const void *bytes, size_t size);

// Sends the frame once the work submitted to the device's queue so far is done, without waiting
// for that, and gives its `number` (optional), counted from 1. It ends `frame`, also on failure.
xf_result xf_send_frame_publish(struct xf_send_frame *frame, uint64_t *number);

// Ends a frame without sending it.
void xf_send_frame_discard(struct xf_send_frame *frame);

// Names the device extensions that crossfence can use and the driver has. Enable them on a device
// that is to be adopted: each one that is left out costs a route.
//
// `names` has room for `XF_VULKAN_MAX_EXTENSIONS`. The strings last for ever.
xf_result xf_vulkan_wanted_extensions(xf_function get_instance_proc_addr,
                                      struct VkInstance_T *instance,
                                      struct VkPhysicalDevice_T *physical_device,
                                      const char **names,
                                      uint32_t *count);

// Uses the program's own device and queue, which must outlive all that is made on `device`.
//
// crossfence submits to the queue inside its calls, releasing a frame among them, and never from a
// thread of its own. Where such a call could overlap a use of the queue by another thread, put
// that use in `xf_vulkan_with_queue`. That lock is `device`'s own, so adopt a queue only once.
xf_result xf_vulkan_adopt(const struct xf_vulkan_device_info *info, struct xf_device **device);

// Describes a plane of a texture on `device`: 0, or for NV12 and P010 also 1.
//
// The image lasts as long as `texture`. While that is acquired, the image belongs to the queue's
// family and is in layout `GENERAL`; leave it so. Your work on it needs no semaphore, and no
// barrier at either end.
xf_result xf_vulkan_get_plane(const struct xf_device *device,
                              const struct xf_resource *texture,
                              uint32_t index,
                              struct xf_vulkan_plane *plane);

// Gives the `VkBuffer` of a buffer on `device`. It lasts as long as `buffer`.
xf_result xf_vulkan_get_buffer(const struct xf_device *device,
                               const struct xf_resource *buffer,
                               uint64_t *vk_buffer);

// Calls `work` with the device's queue and `user` (optional), while other threads' crossfence
// calls keep off the queue. `work` must make no crossfence call.
xf_result xf_vulkan_with_queue(const struct xf_device *device,
                               void (*work)(struct VkQueue_T *queue, void *user),
                               void *user);

// Call this before presenting what was drawn from a shared texture. Vulkan forbids a present
// behind a wait that only the host will end, so this waits until the queue has no such wait.
xf_result xf_vulkan_before_present(const struct xf_device *device);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* CROSSFENCE_H */
