//! The floors among the core's modules.

use std::collections::BTreeSet;

use crate::resolve::resolve;
use crate::source::{Function, InherentImpl, Mention, Segments, Source};

/// The top-level modules, from the bottom up. Each may import only from those before it.
const FLOORS: &[&str] =
    &["types", "sys", "ipc", "handle", "sync", "backend", "gpu", "stream", "directory", "internal"];

const MOST_TOP_LEVEL_MODULES: usize = 14;

/// The parts of `stream`, each with the parts that it may not import from.
const STREAM_PARTS: &[(&str, &[&str])] =
    &[("protocol", &["send", "receive"]), ("send", &["receive"]), ("receive", &["send"])];

/// Gives a line for each fault.
pub fn check(source: &Source) -> Vec<String> {
    let mut faults = check_root(source);
    faults.extend(check_stream_root(source));
    faults.extend(check_paths(source));
    faults.extend(source.inherent_impls.iter().flat_map(|block| check_methods(source, block)));
    faults
}

fn check_root(source: &Source) -> Vec<String> {
    let mut faults = Vec::new();
    for name in source.top_level().filter(|name| !FLOORS.contains(name)) {
        faults.push(format!(
            "the module `{name}` is on no floor; move it into one, or list it in {}",
            file!()
        ));
    }
    let count = source.top_level().count();
    if count > MOST_TOP_LEVEL_MODULES {
        faults.push(format!(
            "there are {count} top-level modules, and the limit is {MOST_TOP_LEVEL_MODULES}"
        ));
    }
    // Every floor can reach the root, so an item there could pass anything down.
    for item in source.items.iter().filter(|item| item.module.is_empty()) {
        faults.push(format!("{}: the root may hold only modules and imports", item.location));
    }
    faults
}

/// Every part can reach the rest of `stream`, so anything outside the parts could pass items across.
fn check_stream_root(source: &Source) -> Vec<String> {
    let mut faults = Vec::new();
    for item in source.items.iter().filter(|item| item.module == ["stream"]) {
        faults
            .push(format!("{}: `stream` itself may hold only modules and imports", item.location));
    }
    let parts: BTreeSet<_> = source.modules.keys().filter_map(stream_part_of).collect();
    for name in parts {
        if !STREAM_PARTS.iter().any(|(part, _)| *part == name) {
            faults.push(format!(
                "the module `stream::{name}` is in no part; move it into one, or list it in {}",
                file!()
            ));
        }
    }
    faults
}

fn check_paths(source: &Source) -> Vec<String> {
    let mut faults = Vec::new();
    // An import is reported where it is made, and not again at each use of its name.
    let mut reported = BTreeSet::new();
    for mention in &source.paths {
        for target in resolve(source, mention).modules {
            let Some((from, to)) = forbidden(&mention.module, &target) else { continue };
            let is_local_name = !matches!(mention.path[0].as_str(), "crate" | "super" | "self");
            let is_new = reported.insert((&mention.module, to.clone()));
            if is_new || !is_local_name {
                let path = mention.path.join("::");
                faults.push(format!(
                    "{}: `{from}` must not import from `{to}`, as `{path}` does",
                    mention.location
                ));
            }
        }
    }
    faults.dedup();
    faults
}

/// If code in `module` may not import from `target`, the names of the two floors or parts.
fn forbidden(module: &Segments, target: &Segments) -> Option<(String, String)> {
    if floor_of(target)? > floor_of(module)? {
        return Some((module[0].clone(), target[0].clone()));
    }
    let from = stream_part_of(module)?;
    let to = stream_part_of(target)?;
    let is_barred = STREAM_PARTS.iter().any(|(part, barred)| *part == from && barred.contains(&to));
    is_barred.then(|| (format!("stream::{from}"), format!("stream::{to}")))
}

/// A floor can add methods to a lower floor's type, and calling one needs no import.
///
/// Types are not inferred here, so `value.method()` counts by its name alone. Such a method must
/// therefore have a name that the floors between it and its type do not call on anything else.
fn check_methods(source: &Source, block: &InherentImpl) -> Vec<String> {
    let home = &block.self_type.module;
    let definers = resolve(source, &block.self_type).definers;
    let mut faults = Vec::new();
    for call in &source.calls {
        let Some(function) = block.functions.iter().find(|it| may_call(source, call, block, it))
        else {
            continue;
        };
        let Some((from, to)) = forbidden(&call.module, home) else { continue };
        if definers.iter().any(|definer| forbidden(&call.module, definer).is_none()) {
            faults.push(format!(
                "{}: `{from}` must not import from `{to}`, which defines `{}` at {}; if this calls \
                 another function of that name, rename one",
                call.location, function.name, block.self_type.location
            ));
        }
    }
    faults
}

fn may_call(source: &Source, call: &Mention, block: &InherentImpl, function: &Function) -> bool {
    match &call.path[..] {
        [method] => function.takes_self && *method == function.name,
        [owner, name] if *name == function.name => {
            let type_name = block.self_type.path.last();
            let imports = &source.modules[&call.module].imports;
            type_name == Some(owner)
                || imports.iter().any(|(bound, path)| bound == owner && path.last() == type_name)
        }
        _ => false,
    }
}

fn floor_of(module: &Segments) -> Option<usize> {
    let name = module.first()?;
    FLOORS.iter().position(|floor| floor == name)
}

fn stream_part_of(module: &Segments) -> Option<&str> {
    match &module[..] {
        [floor, part, ..] if floor == "stream" => Some(part),
        _ => None,
    }
}

#[cfg(test)]
mod tests;
