//! The conformance suite's cases for memory: buffers and images, dedicated and not.

use std::rc::Rc;

use crossfence_testkit::{assert_same_bytes, noise};

use crate::kit::os::{self, Handle};
use crate::kit::{
    Bound, Gpu, Importer, Memory, Place, Resource, Via, replacing_the_driver, run_with,
};

struct Case<'a> {
    gpu: &'a Rc<Gpu>,
    via: Via,
    is_image: bool,
    is_dedicated: bool,
    there: &'a mut Importer,
}

impl Case<'_> {
    fn allocate(&self) -> (Resource, Memory) {
        let resource = Resource::new(self.gpu, self.is_image, self.via.bit);
        let memory = Memory::exportable(&resource, self.via, self.is_dedicated);
        (resource, memory)
    }

    fn bound(&self) -> Bound {
        let (resource, memory) = self.allocate();
        resource.bind(memory)
    }

    fn import_there(&mut self, handle: &Handle) {
        self.there.import_memory(handle, self.is_image, self.is_dedicated);
    }

    fn assert_shared(&mut self, here: &Bound) {
        here.write(&noise(Resource::LEN, 1));
        self.there.check(1);
        self.there.write(2);
        assert_same_bytes(&here.read(), &noise(Resource::LEN, 2), "the exporter's memory");
    }
}

fn each_case(body: fn(&mut Case)) {
    for gpu in &Gpu::each().collect::<Vec<_>>() {
        for place in Place::ALL {
            let there = &mut Importer::new(gpu, place);
            for (is_image, is_dedicated) in
                [(false, false), (false, true), (true, false), (true, true)]
            {
                for &via in os::memory_vias(is_image && is_dedicated) {
                    body(&mut Case { gpu, via, is_image, is_dedicated, there });
                }
            }
        }
    }
}

// The Linux drivers share memory themselves, which the other tests rely on.
macro_rules! cases {
    ($(fn $name:ident($case:ident) $body:block)+) => {
        $(#[test] fn $name() { run_with(replacing_the_driver, |_| each_case(|$case| $body)); })+
    };
}

cases! {
    fn bind_export_import_bind(case) {
        let here = case.bound();
        case.import_there(&here.memory.export());
        case.assert_shared(&here);
    }

    fn export_bind_import_bind(case) {
        let (resource, memory) = case.allocate();
        let handle = memory.export();
        let here = resource.bind(memory);
        case.import_there(&handle);
        case.assert_shared(&here);
    }

    fn export_import_bind_bind(case) {
        let (resource, memory) = case.allocate();
        case.import_there(&memory.export());
        case.assert_shared(&resource.bind(memory));
    }

    fn import_twice_and_many_times(case) {
        let here = case.bound();
        let handle = here.memory.export();
        let resource = Resource::new(case.gpu, case.is_image, case.via.bit);
        let memory = Memory::import(&resource, &handle, case.is_dedicated).unwrap();
        assert_ne!(memory.raw, here.memory.raw);
        (0..20).for_each(|_| case.import_there(&handle));
        case.assert_shared(&resource.bind(memory));
    }

    fn export_multiple_times_and_dup(case) {
        let here = case.bound();
        let handles: Vec<_> = (0..100).map(|_| here.memory.export()).collect();
        case.import_there(&handles[99].duplicate());
        case.assert_shared(&here);
    }

    fn an_import_keeps_the_contents_and_outlives_its_exporter(case) {
        let here = case.bound();
        here.write(&noise(Resource::LEN, 3));
        case.import_there(&here.memory.export());
        drop(here);
        case.there.check(3);
    }
}
