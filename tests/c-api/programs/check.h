// What the scenes have in common. A scene is one test's side in C; the test itself is the peer.

#include <crossfence.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// A timeout that only a hang reaches.
#define LONG_TIME UINT64_C(60000000000)
#define WIDTH 33
#define HEIGHT 17
#define BYTES (WIDTH * HEIGHT * 4)

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))
#define GIVES(result, call) CHECK((call) == (result))
#define OK(call) GIVES(XF_OK, call)
#define SAYS(result, words, call) CHECK((call) == (result) && strstr(xf_error_message(), words))
#define BAD(words, call) SAYS(XF_ERROR_INVALID_ARGUMENT, words, call)
#define STRUCT(type, ...) (&(type){.struct_size = sizeof(type), __VA_ARGS__})
#define BLANK(type) {.struct_size = sizeof(type)}
#define TEXTURE STRUCT(xf_desc, .width = WIDTH, .height = HEIGHT, .format = XF_FORMAT_RGBA8)
#define BUFFER STRUCT(xf_desc, .size = BYTES)

// The scene's own arguments.
extern char **arguments;

void fail(const char *file, int line, const char *what);
// The name that the test also has for `part`. It lasts for the next three calls.
const char *name(const char *part);
xf_device *create_device(xf_api api);

// Bytes that differ with their place and with `seed`. They last until the next call.
const uint8_t *pattern(int seed);
void check_holds(const xf_resource *resource, int seed);
void check_route(const xf_resource *resource, xf_route expected);

// A memfd, or on Windows a section, and its mapping.
typedef struct {
    xf_os_object object;
    uint8_t *bytes;
} SharedMemory;

SharedMemory create_shared_memory(size_t size);
void close_object(xf_os_object object);

// A lossless sender of name("stream"). It reaches step 1, and waits for a receiver.
xf_sender *start_stream(const xf_device *device, const xf_desc *desc);
// Wraps a driver's memory that holds pattern(1), and publishes it once to two receivers.
void send_native_frame(const xf_device *device, const xf_native_allocation *allocation);
void check_slot_route(const xf_frame_slot *slot, xf_route expected);

// The two sides take turns on one fence.
void reach(uint64_t step);
void wait_for(uint64_t step);
