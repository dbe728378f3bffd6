// Streams and the directory, with the test at the other end.

#include "check.h"

// Two labelled textures, and then one of another shape.
void sending(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_sender *sender;
    xf_send_frame *frame;
    uint32_t count;
    OK(xf_sender_create(cpu, name("stream"), TEXTURE, STRUCT(xf_sender_options, .mode = XF_MODE_LOSSLESS), &sender));
    GIVES(XF_ERROR_TIMEOUT, xf_sender_wait_for_receivers(sender, 1, 0));
    reach(1);
    OK(xf_sender_wait_for_receivers(sender, 1, LONG_TIME));
    OK(xf_sender_count_receivers(sender, &count));
    CHECK(count == 1);

    OK(xf_sender_acquire(sender, LONG_TIME, &frame));
    xf_send_frame_discard(frame);
    for (int step = 1; step <= 3; step++) {
        if (step == 3) {
            OK(xf_sender_set_desc(sender, STRUCT(xf_desc, .width = HEIGHT, .height = WIDTH, .format = XF_FORMAT_BGRA8)));
        }
        uint64_t number;
        OK(xf_sender_acquire(sender, LONG_TIME, &frame));
        OK(xf_resource_write(xf_send_frame_resource(frame), pattern(step), BYTES));
        OK(xf_send_frame_set_timestamp(frame, (uint64_t)step - 1));
        OK(xf_send_frame_set_color_space(frame, XF_COLOR_SPACE_DISPLAY_P3));
        OK(xf_send_frame_set_alpha_mode(frame, XF_ALPHA_MODE_PREMULTIPLIED));
        OK(xf_send_frame_set_metadata(frame, "abc", (size_t)step));
        OK(xf_send_frame_publish(frame, &number));
        CHECK(number == (uint64_t)step);
    }

    xf_desc desc = BLANK(desc);
    xf_route_choice memory = BLANK(memory);
    OK(xf_sender_describe(sender, &desc, &memory));
    CHECK(desc.width == HEIGHT && desc.format == XF_FORMAT_BGRA8 && memory.taken == XF_ROUTE_MAPPED);
    OK(xf_sender_flush(sender, LONG_TIME));
    xf_sender_destroy(sender);
    xf_device_destroy(cpu);
}

// Buffers: the newer of two from one sender, and then one from its successor.
void receiving(void) {
    xf_device *cpu = create_device(XF_API_CPU);
    xf_receiver *receiver, *follower;
    xf_frame *frame, *second;
    xf_receiver_options *options = STRUCT(xf_receiver_options, .flags = XF_RECEIVER_BUFFERS, .max_frames = 1);
    GIVES(XF_ERROR_NOT_FOUND, xf_receiver_open(cpu, name("stream"), options, &receiver));
    reach(1);
    options->wait_for_sender_ns = LONG_TIME;
    OK(xf_receiver_open(cpu, name("stream"), options, &receiver));
    options->flags |= XF_RECEIVER_FOLLOW;
    OK(xf_receiver_open(cpu, name("stream"), options, &follower));
    GIVES(XF_ERROR_TIMEOUT, xf_receiver_next(receiver, 0, &frame));
    uint64_t before = xf_now_ns();
    reach(2);
    wait_for(3);

    xf_frame_info info = BLANK(info);
    xf_desc desc = BLANK(desc);
    xf_route_choice memory = BLANK(memory), sync = BLANK(sync);
    OK(xf_receiver_next(receiver, LONG_TIME, &frame));
    OK(xf_frame_wait_finished(frame, 0));
    OK(xf_frame_describe(frame, &info));
    CHECK(info.number == 2 && info.missed == 1 && before <= info.timestamp_ns && info.timestamp_ns <= xf_now_ns());
    CHECK(info.color_space == XF_COLOR_SPACE_BT709 && info.alpha_mode == XF_ALPHA_MODE_OPAQUE);
    CHECK(info.metadata_size == 3 && memcmp(info.metadata, "a\0c", 3) == 0);
    OK(xf_receiver_describe(receiver, &desc, &memory, &sync));
    CHECK(desc.size == BYTES && desc.format == XF_FORMAT_NONE);
    CHECK(memory.taken == XF_ROUTE_MAPPED && sync.taken == XF_ROUTE_MAPPED);

    xf_cpu_plane plane = BLANK(plane);
    OK(xf_cpu_get_plane(xf_frame_resource(frame), 0, &plane));
    CHECK(plane.access == XF_ACCESS_READ && plane.rows == 1 && plane.row_bytes == BYTES);
    CHECK(memcmp(plane.data, pattern(2), BYTES) == 0);
    GIVES(XF_ERROR_TOO_MANY_OBJECTS, xf_receiver_next(receiver, 0, &second));
    xf_frame_release(frame);
    OK(xf_receiver_next(follower, LONG_TIME, &frame));
    xf_frame_release(frame);
    reach(4);

    GIVES(XF_ERROR_ENDED, xf_receiver_next(receiver, LONG_TIME, &frame));
    OK(xf_receiver_next(follower, LONG_TIME, &frame));
    OK(xf_frame_describe(frame, &info));
    CHECK(info.number == 1 && info.metadata == NULL && info.metadata_size == 0);
    check_holds(xf_frame_resource(frame), 3);
    xf_frame_release(frame);
    xf_receiver_destroy(follower);
    xf_receiver_destroy(receiver);
    xf_device_destroy(cpu);
}

// Other tests' names come and go meanwhile.
static void check_next_change(xf_directory_watch *watch, xf_change expected, uint32_t width) {
    xf_change change;
    xf_entry entry = BLANK(entry);
    xf_desc desc = BLANK(desc);
    do {
        OK(xf_directory_watch_next(watch, LONG_TIME, &change, &entry, &desc, NULL));
    } while (strcmp(entry.name, name("stream")) != 0);
    CHECK(change == expected && entry.kind == XF_KIND_STREAM && desc.width == width);
}

static int times_listed(xf_namespace scope) {
    xf_listing *listing;
    xf_entry entry = BLANK(entry);
    xf_desc desc = BLANK(desc);
    xf_adapter adapter = BLANK(adapter);
    int times = 0;
    OK(xf_directory_list(scope, &listing));
    for (size_t index = 0; index < xf_listing_count(listing); index++) {
        OK(xf_listing_get_entry(listing, index, &entry, &desc, &adapter));
        if (strcmp(entry.name, name("stream")) != 0) continue;
        CHECK(entry.kind == XF_KIND_STREAM && entry.owner[0] && desc.size == BYTES && !strcmp(adapter.name, "CPU"));
        times++;
    }
    GIVES(XF_ERROR_NOT_FOUND, xf_listing_get_entry(listing, xf_listing_count(listing), &entry, NULL, NULL));
    xf_listing_destroy(listing);
    return times;
}

void directory(void) {
    CHECK(times_listed(XF_NAMESPACE_LOCAL) == 1 && times_listed(XF_NAMESPACE_GLOBAL) == 0);

    xf_inspection found = BLANK(found);
    xf_desc desc = BLANK(desc);
    OK(xf_directory_inspect(name("stream"), &found, &desc, NULL));
    CHECK(found.kind == XF_KIND_STREAM && found.mode == XF_MODE_LOSSLESS && desc.width == WIDTH);
    CHECK(found.receivers == 1 && found.frames == 1 && found.frame_rate == 0);
    OK(xf_directory_inspect(name("turns"), &found, NULL, NULL));
    CHECK(found.kind == XF_KIND_FENCE && found.access == XF_ACCESS_READ_WRITE && found.frames == 0);

    xf_directory_watch *watch;
    OK(xf_directory_watch_create(XF_NAMESPACE_LOCAL, &watch));
    check_next_change(watch, XF_CHANGE_ADDED, WIDTH);
    reach(1);
    wait_for(2);
    check_next_change(watch, XF_CHANGE_CHANGED, 1);
    reach(3);
    check_next_change(watch, XF_CHANGE_REMOVED, 1);
    xf_directory_watch_destroy(watch);
}
