//! Follows a path through `super`, aliases and re-exports to what it names.

use std::collections::BTreeSet;

use crate::source::{GLOB, Mention, Segments, Source};

/// Where a path leads. There can be several ends, since each system binds names in its own way.
#[derive(Default)]
pub struct Route {
    /// Every module that it passes through or ends in.
    pub modules: BTreeSet<Segments>,
    /// The modules that define the item that it names.
    pub definers: BTreeSet<Segments>,
}

pub fn resolve(source: &Source, mention: &Mention) -> Route {
    let mut resolver = Resolver { source, route: Route::default(), open_lookups: Vec::new() };
    resolver.follow(&mention.module, &mention.path);
    resolver.route
}

struct Resolver<'a> {
    source: &'a Source,
    route: Route,
    /// Ends the search where an import leads to itself, as `use thread::thread` seems to.
    open_lookups: Vec<(Segments, String)>,
}

impl Resolver<'_> {
    /// Gives the modules that `path` names in `start`. An item, or another crate, gives none.
    fn follow(&mut self, start: &Segments, path: &[String]) -> Vec<Segments> {
        let mut modules = vec![start.clone()];
        for name in path {
            modules = modules.iter().flat_map(|module| self.look_up(module, name)).collect();
            self.route.modules.extend(modules.iter().cloned());
        }
        modules
    }

    fn look_up(&mut self, module: &Segments, name: &str) -> Vec<Segments> {
        match name {
            "crate" => return vec![Vec::new()],
            "self" => return vec![module.clone()],
            "super" => return vec![module[..module.len().saturating_sub(1)].to_vec()],
            _ => {}
        }
        let lookup = (module.clone(), name.to_owned());
        if self.open_lookups.contains(&lookup) {
            return Vec::new();
        }
        self.open_lookups.push(lookup);
        let found =
            if name == GLOB { self.look_up_all(module) } else { self.look_up_one(module, name) };
        self.open_lookups.pop();
        found
    }

    fn look_up_one(&mut self, module: &Segments, name: &str) -> Vec<Segments> {
        let child = [&module[..], &[name.to_owned()]].concat();
        let mut found = Vec::new();
        if self.source.modules.contains_key(&child) {
            found.push(child);
        }
        let Some(contents) = self.source.modules.get(module) else { return found };
        if contents.items.contains(name) {
            self.route.definers.insert(module.clone());
        }
        // A name that the module binds itself hides that of a glob.
        let is_bound = !found.is_empty()
            || contents.items.contains(name)
            || contents.imports.iter().any(|(bound, _)| bound == name);
        for (bound, path) in &contents.imports {
            if bound == name {
                found.extend(self.follow(module, path));
            } else if bound == GLOB && !is_bound {
                found.extend(self.look_through_glob(module, &path[..path.len() - 1], name));
            }
        }
        found
    }

    /// The glob is part of the route only if it supplies the name.
    fn look_through_glob(
        &mut self,
        module: &Segments,
        glob: &[String],
        name: &str,
    ) -> Vec<Segments> {
        let outer = std::mem::take(&mut self.route);
        let found = self.follow(module, &[glob, &[name.to_owned()]].concat());
        let inner = std::mem::replace(&mut self.route, outer);
        if !found.is_empty() || !inner.definers.is_empty() {
            self.route.modules.extend(inner.modules);
            self.route.definers.extend(inner.definers);
        }
        found
    }

    /// A glob imports every child and every import of its module.
    fn look_up_all(&mut self, module: &Segments) -> Vec<Segments> {
        let source = self.source;
        for (_, path) in source.modules.get(module).iter().flat_map(|it| &it.imports) {
            self.follow(module, path);
        }
        let is_child =
            |other: &&Segments| other.len() == module.len() + 1 && other.starts_with(module);
        source.modules.keys().filter(is_child).cloned().collect()
    }
}
