//! Where a foreign frame lies in its memory: true layouts, and false ones.

use crossfence::ErrorKind::*;
use crossfence::{Format, Mode, Route};
use crossfence_testkit::unique_name;

use super::*;

const NV12: TextureDesc = TextureDesc::new(50, 30, Format::Nv12);

#[test]
fn any_offset_and_stride_arrives_in_place_and_as_a_copy() {
    let cases: [(TextureDesc, &[(u64, u64)]); 5] = [
        (SMALL, &[(4, 132)]),
        (SMALL, &[(4096, 256)]),
        (SMALL, &[(3 * 65_536 + 20, 136)]),
        (NV12, &[(0, 50), (1500, 50)]),
        (NV12, &[(1001, 77), (70_000, 64)]),
    ];
    let name = unique_name("layouts");
    let mut sender = sender(&name, Mode::Lossless);
    let mut consumer = Consumer::attach(&name);
    let mut number = 0;
    for (desc, planes) in cases {
        sender.set_desc(desc).unwrap();
        let frame = ForeignFrame::with_layout(&mut sender, layout(desc, planes));
        for (limit, route) in [(1, "mapped"), (0, "copied")] {
            number += 1;
            sender.set_kept_limit(limit);
            frame.publish(&mut sender, number);
            assert_eq!(consumer.take(), format!("{number} {route}"), "{desc:?} at {planes:?}");
        }
    }
}

#[test]
fn one_memory_can_hold_a_whole_pool() {
    let name = unique_name("layouts");
    let mut sender = sender(&name, Mode::Lossless);
    let mut consumer = Consumer::attach(&name);
    let memory = ForeignMemory::new(3 * SMALL.packed_len());
    let pool = [0, 1, 2].map(|index| {
        let layout = layout(SMALL, &[(index * SMALL.packed_len(), 33 * 4)]);
        (sender.register_shared_memory(memory.object(), &layout).unwrap(), layout)
    });
    for ((slot, layout), number) in pool.iter().cycle().zip(1..=9) {
        slot.wait_free(LONG).unwrap();
        rows(SMALL, layout, number).iter().for_each(|(at, row)| memory.write_at(*at, row));
        send(&mut sender, slot);
        assert_eq!(consumer.take(), format!("{number} mapped"));
    }
}

#[test]
fn a_layout_that_splits_texels_is_copied() {
    let name = unique_name("layouts");
    let mut sender = sender(&name, Mode::Lossless);
    sender.set_kept_limit(1);
    let mut consumer = Consumer::attach(&name);
    for (plane, number) in [(3, 132), (0, 133)].into_iter().zip(1..) {
        let frame = ForeignFrame::with_layout(&mut sender, layout(SMALL, &[plane]));
        assert_eq!(frame.slot.route().taken, Route::Copied);
        assert!(frame.slot.route().to_string().contains("splits a texel"));
        frame.publish(&mut sender, number);
        assert!(frame.slot.is_free());
        assert_eq!(consumer.take(), format!("{number} copied"));
    }
}

#[test]
fn a_false_size_offset_or_stride_is_refused_with_its_cause_and_the_stream_goes_on() {
    let name = unique_name("layouts");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    let memory = ForeignMemory::new(4096);
    let cases = [
        (132, 0, 8192, "spans 8192 bytes, and the shared memory has only 4096"),
        (132, 2000, 4244, "spans 4244 bytes, and the shared memory has only 4096"),
        (132, 2000, 4096, "reaches past the end"),
        (132, u64::MAX, 4096, "reaches past the end"),
        (128, 0, 4096, "stride shorter than a row"),
        (0, 0, 4096, "stride shorter than a row"),
        (256, 0, 4096, "reaches past the end"),
        (u64::MAX, 0, 4096, "reaches past the end"),
        (132, 0, u64::MAX, "larger than any texture"),
    ];
    for ((stride, offset, size, cause), number) in cases.into_iter().zip(1..) {
        let registered = Layout::new(SMALL, vec![PlaneLayout { offset, stride }], size)
            .and_then(|layout| sender.register_shared_memory(memory.object(), &layout));
        fails(registered, InvalidArgument).saying(cause);
        produce(&mut sender, &pool, [number]);
        assert_eq!(consumer.take(), format!("{number} mapped"));
    }
}

#[test]
fn the_layout_of_another_picture_is_refused() {
    let mut sender = sender(&unique_name("layouts"), Mode::Latest);
    let memory = ForeignMemory::new(65_536);
    for (desc, cause) in [
        (TextureDesc::new(32, 17, Format::Rgba8), "stride shorter than a row"),
        (TextureDesc::new(33, 16, Format::Rgba8), "reaches past the end"),
        (NV12, "wrong number of planes"),
    ] {
        let registered = sender.register_shared_memory(memory.object(), &Layout::packed(desc));
        fails(registered, InvalidArgument).saying(cause);
    }
}
