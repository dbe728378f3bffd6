//! The cases of the Vulkan conformance suite's `api.external` group for fences and semaphores, for
//! every kind, handle type and permanence, within a device and between instances and processes.

use Permanence::{Permanent, Temporary};

use crate::kit::os::{self, Exporter};
use crate::kit::{
    Gpu, Importer, Kind, Permanence, Place, Side, Sync, Via, replacing_the_driver, run_with,
};

struct Case<'a> {
    kind: Kind,
    via: Via,
    permanence: Permanence,
    here: &'a Side,
    there: &'a mut Importer,
    /// Values never repeat, so neither do the contents that they stand for.
    last_value: &'a mut u64,
}

impl Case<'_> {
    fn exportable(&self) -> Sync {
        Sync::exportable(&self.here.gpu, self.kind, self.via)
    }

    fn import(&mut self, sync: &Sync) -> u64 {
        self.there.import(self.kind, &sync.export(), self.permanence)
    }

    fn next_value(&mut self) -> u64 {
        *self.last_value += 1;
        *self.last_value
    }

    fn signal_here(&mut self, sync: &Sync) -> u64 {
        let value = self.next_value();
        self.here.signal(sync, value);
        value
    }

    fn signal_there(&mut self, id: u64) -> u64 {
        let value = self.next_value();
        self.there.signal(id, value);
        value
    }

    fn wait_there(&mut self, id: u64, value: u64) {
        self.there.wait(id, value);
        self.here.gpu.finish();
    }

    fn wait_here(&mut self, sync: &Sync, value: u64) {
        self.here.wait(sync, value);
        self.there.finish();
    }

    fn pass_there(&mut self, sync: &Sync, id: u64) {
        let value = self.signal_here(sync);
        self.wait_there(id, value);
    }
}

fn each_case(body: fn(&mut Case)) {
    for gpu in Gpu::each() {
        for place in Place::ALL {
            let ((here, mut there), mut last_value) = (Side::pair(&gpu, place), 0);
            for kind in Kind::ALL {
                for &via in os::sync_vias(kind) {
                    for &permanence in kind.permanences() {
                        let _said = Naming(format!(
                            "{} {place:?} {kind:?} {via:?} {permanence:?}",
                            gpu.driver
                        ));
                        let (there, last_value) = (&mut there, &mut last_value);
                        body(&mut Case { kind, via, permanence, here: &here, there, last_value });
                        there.clear();
                    }
                }
            }
        }
    }
}

/// Names the case in which a test fails.
struct Naming(String);

impl Drop for Naming {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("in the case: {}", self.0);
        }
    }
}

// SwiftShader has binary semaphores of its own, which are not what is tested.
macro_rules! cases {
    ($(fn $name:ident($case:ident) $body:block)+) => {
        $(#[test] fn $name() { run_with(replacing_the_driver, |_| each_case(|$case| $body)); })+
    };
}

cases! {
    fn export_import_signal_wait(case) {
        let sync = case.exportable();
        let id = case.import(&sync);
        if case.kind != Kind::Binary {
            assert!(case.there.times_out(id, *case.last_value + 1));
        }
        case.pass_there(&sync, id);
    }

    fn export_signal_import_wait(case) {
        let sync = case.exportable();
        let handle = sync.export();
        let value = case.signal_here(&sync);
        let id = case.there.import(case.kind, &handle, case.permanence);
        case.wait_there(id, value);
    }

    fn signal_export_import_wait(case) {
        let sync = case.exportable();
        let value = case.signal_here(&sync);
        let id = case.import(&sync);
        case.wait_there(id, value);
    }

    fn signal_wait_import(case) {
        let sync = case.exportable();
        let value = case.signal_here(&sync);
        case.here.wait(&sync, value);
        let id = case.import(&sync);
        match case.kind {
            Kind::Fence => assert_eq!(case.there.value(id), 1),
            Kind::Timeline => assert_eq!(case.there.value(id), value),
            Kind::Binary => case.pass_there(&sync, id),
        }
    }

    fn signal_import(case) {
        // The target's own signal goes with its payload.
        let (sync, target) = (case.exportable(), Sync::plain(&case.here.gpu, case.kind));
        case.signal_here(&target);
        case.here.gpu.finish();
        target.import(&sync.export(), case.permanence).unwrap();
        if case.kind != Kind::Binary {
            assert_eq!(target.value(), 0);
        }
        let id = case.import(&sync);
        let value = case.signal_there(id);
        case.wait_here(&target, value);
    }

    fn import_signaled(case) {
        if case.kind != Kind::Binary {
            let exporter = Some(Exporter::new(case.via));
            let sync = Sync::create(&case.here.gpu, case.kind, exporter, 7).unwrap();
            let id = case.import(&sync);
            assert_eq!(case.there.value(id), if case.kind == Kind::Fence { 1 } else { 7 });
            assert!(!case.there.times_out(id, 7));
        }
    }

    fn import_twice(case) {
        let sync = case.exportable();
        let handle = sync.export();
        let [first, second] = [(); 2].map(|()| case.there.import(case.kind, &handle, case.permanence));
        let value = case.signal_there(first);
        case.wait_there(second, value);
    }

    fn reimport(case) {
        let sync = case.exportable();
        let id = case.import(&sync);
        sync.import(&sync.export(), case.permanence).unwrap();
        let value = case.signal_there(id);
        case.wait_here(&sync, value);
    }

    fn import_multiple_times(case) {
        let sync = case.exportable();
        let handle = sync.export();
        let id = case.import(&sync);
        for _ in 0..100 {
            case.there.import_into(id, &handle, case.permanence);
        }
        case.pass_there(&sync, id);
    }

    fn export_multiple_times(case) {
        let sync = case.exportable();
        let handles: Vec<_> = (0..100).map(|_| sync.export()).collect();
        for handle in [&handles[0], &handles[99]] {
            let id = case.there.import(case.kind, handle, case.permanence);
            case.pass_there(&sync, id);
            sync.reset();
        }
    }

    fn dup(case) {
        let sync = case.exportable();
        let duplicate = sync.export().duplicate().duplicate();
        let id = case.there.import(case.kind, &duplicate, case.permanence);
        drop(duplicate);
        case.pass_there(&sync, id);
    }

    fn transference(case) {
        let sync = case.exportable();
        let id = case.import(&sync);
        for _ in 0..10 {
            let value = case.signal_there(id);
            case.wait_here(&sync, value);
            sync.reset();
            case.pass_there(&sync, id);
            sync.reset();
            if case.kind == Kind::Binary && case.permanence == Temporary {
                case.there.import_into(id, &sync.export(), Temporary);
            }
        }
    }

    fn reset(case) {
        if case.kind == Kind::Fence {
            let sync = case.exportable();
            let id = case.import(&sync);
            case.pass_there(&sync, id);
            sync.reset();
            assert_eq!((sync.value(), case.there.value(id)), (0, 0));
            case.pass_there(&sync, id);
            case.there.reset(id);
            // Resetting a temporary import only ends it.
            let shared = u64::from(case.permanence == Temporary);
            assert_eq!((sync.value(), case.there.value(id)), (shared, 0));
        }
    }

    fn temporary_imports_end_at_the_last_permanent_payload(case) {
        if case.permanence == Temporary {
            let [replaced, permanent, first, second] = [(); 4].map(|()| case.exportable());
            let id = case.there.import(case.kind, &replaced.export(), Permanent);
            case.there.import_into(id, &permanent.export(), Permanent);
            case.there.import_into(id, &first.export(), Temporary);
            case.there.import_into(id, &second.export(), Temporary);
            case.pass_there(&second, id);
            case.there.reset(id);
            case.pass_there(&permanent, id);
        }
    }

    fn an_import_outlives_its_exporter(case) {
        let sync = case.exportable();
        let id = case.import(&sync);
        let value = case.signal_here(&sync);
        case.here.gpu.finish();
        drop(sync);
        case.wait_there(id, value);
    }

    fn an_import_can_be_exported_again(case) {
        if !case.via.by_name {
            let sync = case.exportable();
            let middle = Sync::imported(&case.here.gpu, case.kind, &sync.export(), case.permanence);
            let handle = os::export_sync(&middle, case.via).unwrap();
            let id = case.there.import(case.kind, &handle, case.permanence);
            case.pass_there(&sync, id);
        }
    }
}
