//! Reads a crate's modules, and notes what each defines and names.
//!
//! Code for every system is read. Only what is compiled for tests or fuzzers alone is left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use proc_macro2::{Delimiter, Span, TokenStream, TokenTree};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, Expr, ImplItem, Item, ItemImpl, ItemMod, Lit, Meta, Token, Type, UseTree};

/// The parts of a path. As the path of a module it starts below the root, which is the empty one.
pub type Segments = Vec<String>;

/// The last segment of a glob import.
pub const GLOB: &str = "*";

#[derive(Default)]
pub struct Source {
    pub modules: BTreeMap<Segments, Module>,
    /// Every path in the code: in imports, types, expressions and the tokens of macros.
    pub paths: Vec<Mention>,
    /// Every `value.method`, as a path of one segment, and every `Type::function`, as one of two.
    pub calls: Vec<Mention>,
    pub inherent_impls: Vec<InherentImpl>,
    /// Every item other than modules and imports.
    pub items: Vec<Mention>,
}

#[derive(Default)]
pub struct Module {
    /// The items that it defines, other than modules.
    pub items: BTreeSet<String>,
    /// The name that each import binds, or [`GLOB`], and its path. Two systems may bind one name.
    pub imports: Vec<(String, Segments)>,
}

/// A path as it is written somewhere.
pub struct Mention {
    pub module: Segments,
    /// The file and line.
    pub location: String,
    pub path: Segments,
}

pub struct InherentImpl {
    pub self_type: Mention,
    pub functions: Vec<Function>,
}

pub struct Function {
    pub name: String,
    pub takes_self: bool,
}

/// Gives the text of a file, if there is one.
pub type ReadFile<'a> = &'a dyn Fn(&Path) -> Option<String>;

impl Source {
    pub fn load(root: &Path, read: ReadFile<'_>) -> Result<Self> {
        let mut source = Self::default();
        let folder = root.parent().context("the root is in no folder")?;
        source.load_file(Vec::new(), root, folder, read)?;
        Ok(source)
    }

    pub fn top_level(&self) -> impl Iterator<Item = &str> {
        self.modules.keys().filter(|path| path.len() == 1).map(|path| path[0].as_str())
    }

    /// `folder` is where the files of the module's children are.
    fn load_file(
        &mut self,
        module: Segments,
        file: &Path,
        folder: &Path,
        read: ReadFile<'_>,
    ) -> Result<()> {
        let text = read(file).with_context(|| format!("cannot read {}", file.display()))?;
        let parsed = syn::parse_file(&text).map_err(|error| {
            anyhow!("{}:{}: {error}", file.display(), error.span().start().line)
        })?;
        if is_test_only(&parsed.attrs) {
            return Ok(());
        }
        self.modules.entry(module.clone()).or_default();
        let mut visitor = Visitor {
            source: self,
            read,
            file,
            module,
            folder: folder.into(),
            self_type: None,
            result: Ok(()),
        };
        visitor.visit_file(&parsed);
        visitor.result
    }
}

struct Visitor<'a> {
    source: &'a mut Source,
    read: ReadFile<'a>,
    file: &'a Path,
    module: Segments,
    folder: PathBuf,
    /// The type that `Self` stands for here.
    self_type: Option<String>,
    result: Result<()>,
}

impl Visitor<'_> {
    fn current(&mut self) -> &mut Module {
        self.source.modules.entry(self.module.clone()).or_default()
    }

    fn mention(&self, path: Segments, span: Span) -> Mention {
        let location = format!("{}:{}", self.file.display(), span.start().line);
        Mention { module: self.module.clone(), location, path }
    }

    fn note_path(&mut self, path: Segments, span: Span) {
        // `Type::function`, which may be passed on without being called.
        if let [.., owner, function] = &path[..]
            && owner.starts_with(char::is_uppercase)
        {
            let owner = self.self_type.as_ref().filter(|_| owner == "Self").unwrap_or(owner);
            self.source.calls.push(self.mention(vec![owner.clone(), function.clone()], span));
        }
        self.source.paths.push(self.mention(path, span));
    }

    fn note_call(&mut self, method: &syn::Ident) {
        self.source.calls.push(self.mention(vec![method.to_string()], method.span()));
    }

    fn refuse_include(&mut self, macro_name: &syn::Ident) {
        if macro_name == "include" {
            let location = self.mention(Vec::new(), macro_name.span()).location;
            self.result =
                Err(anyhow!("{location}: include! hides code from this check; use a module"));
        }
    }

    fn enter_module(&mut self, item: &ItemMod) -> Result<()> {
        let name = item.ident.to_string();
        if item.attrs.iter().any(|it| it.path().is_ident("macro_use")) {
            bail!(
                "{}: #[macro_use] on `{name}` hides who uses its macros; import them",
                self.file.display()
            );
        }
        let child = [&self.module[..], std::slice::from_ref(&name)].concat();
        let mut folder = self.folder.join(&name);
        if let Some((_, items)) = &item.content {
            let outer_module = std::mem::replace(&mut self.module, child);
            let outer_folder = std::mem::replace(&mut self.folder, folder);
            self.current();
            items.iter().for_each(|item| self.visit_item(item));
            self.module = outer_module;
            self.folder = outer_folder;
            return Ok(());
        }
        let mut file = folder.with_extension("rs");
        if let Some(path) = path_attribute(&item.attrs) {
            file = self.file.with_file_name(path);
            folder = file.with_file_name("");
        } else if (self.read)(&file).is_none() {
            file = folder.join("mod.rs");
        }
        self.source.load_file(child, &file, &folder, self.read)
    }

    fn note_import(&mut self, mut path: Segments, tree: &UseTree) {
        let (last, bound, span) = match tree {
            UseTree::Path(it) => {
                path.push(it.ident.to_string());
                return self.note_import(path, &it.tree);
            }
            UseTree::Group(it) => {
                return it.items.iter().for_each(|tree| self.note_import(path.clone(), tree));
            }
            UseTree::Name(it) => (it.ident.to_string(), None, it.ident.span()),
            UseTree::Rename(it) => {
                (it.ident.to_string(), Some(it.rename.to_string()), it.ident.span())
            }
            UseTree::Glob(it) => (GLOB.to_owned(), None, it.star_token.spans[0]),
        };
        if last != "self" {
            path.push(last);
        }
        let bound = bound.or(path.last().cloned()).unwrap_or_default();
        self.current().imports.push((bound, path.clone()));
        self.note_path(path, span);
    }

    /// Finds the paths among tokens that cannot be parsed, such as a macro's. Each starts with
    /// `prefix`, which is for the inside of `prefix::{...}`.
    fn scan(&mut self, prefix: &[String], tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let is_punct = |at: usize, wanted| matches!(tokens.get(at), Some(TokenTree::Punct(it)) if it.as_char() == wanted);
        let mut path = prefix.to_vec();
        for (at, token) in tokens.iter().enumerate() {
            let is_continued = at >= 2 && is_punct(at - 2, ':') && is_punct(at - 1, ':');
            match token {
                TokenTree::Ident(ident)
                    if at >= 1 && is_punct(at - 1, '.') && !(at >= 2 && is_punct(at - 2, '.')) =>
                {
                    self.note_call(ident);
                }
                TokenTree::Ident(ident) => {
                    if is_punct(at + 1, '!') && !is_punct(at + 2, '=') {
                        self.refuse_include(ident);
                    }
                    path.push(ident.to_string());
                    if !(is_punct(at + 1, ':') && is_punct(at + 2, ':')) {
                        self.note_path(std::mem::replace(&mut path, prefix.to_vec()), ident.span());
                    }
                }
                TokenTree::Group(group)
                    if is_continued && group.delimiter() == Delimiter::Brace =>
                {
                    self.scan(&std::mem::replace(&mut path, prefix.to_vec()), group.stream());
                }
                TokenTree::Group(group) => self.scan(&[], group.stream()),
                // A glob, or generic arguments.
                TokenTree::Punct(punct) if is_continued && path.len() > prefix.len() => {
                    if punct.as_char() == '*' {
                        path.push(GLOB.to_owned());
                    }
                    self.note_path(std::mem::replace(&mut path, prefix.to_vec()), punct.span());
                }
                TokenTree::Punct(_) | TokenTree::Literal(_) => {}
            }
        }
    }
}

impl<'ast> Visit<'ast> for Visitor<'_> {
    fn visit_item(&mut self, item: &'ast Item) {
        let (attributes, name) = attributes_and_name(item);
        if is_test_only(attributes) {
            return;
        }
        match item {
            Item::Mod(module) => {
                if let Err(error) = self.enter_module(module) {
                    self.result = Err(error);
                }
            }
            Item::Use(import) if import.leading_colon.is_some() => {}
            Item::Use(import) => self.note_import(Vec::new(), &import.tree),
            Item::ExternCrate(it) if it.ident == "self" && !self.module.is_empty() => {
                let bound = it.rename.iter().map(|(_, name)| name.to_string());
                self.current().imports.extend(bound.map(|name| (name, vec!["crate".to_owned()])));
            }
            _ => {
                let span = name.map_or_else(Span::call_site, syn::Ident::span);
                let path = name.iter().map(ToString::to_string).collect();
                self.source.items.push(self.mention(path, span));
                if let Some(name) = name.map(ToString::to_string) {
                    // The root offers an exported macro as if it had imported it.
                    if attributes.iter().any(|it| it.path().is_ident("macro_export")) {
                        let path = [&self.module[..], std::slice::from_ref(&name)].concat();
                        self.source
                            .modules
                            .entry(Vec::new())
                            .or_default()
                            .imports
                            .push((name.clone(), path));
                    }
                    self.current().items.insert(name);
                }
                visit::visit_item(self, item);
            }
        }
    }

    fn visit_item_impl(&mut self, block: &'ast ItemImpl) {
        let self_type = match &*block.self_ty {
            Type::Path(it) => segments(&it.path),
            _ => Vec::new(),
        };
        let outer = std::mem::replace(&mut self.self_type, self_type.last().cloned());
        if block.trait_.is_none() && !self_type.is_empty() {
            let function = |item: &ImplItem| match item {
                ImplItem::Fn(it) if !is_test_only(&it.attrs) => Some(Function {
                    name: it.sig.ident.to_string(),
                    takes_self: it.sig.receiver().is_some(),
                }),
                _ => None,
            };
            self.source.inherent_impls.push(InherentImpl {
                self_type: self.mention(self_type, block.impl_token.span),
                functions: block.items.iter().filter_map(function).collect(),
            });
        }
        visit::visit_item_impl(self, block);
        self.self_type = outer;
    }

    fn visit_impl_item_fn(&mut self, method: &'ast syn::ImplItemFn) {
        if !is_test_only(&method.attrs) {
            visit::visit_impl_item_fn(self, method);
        }
    }

    fn visit_expr_method_call(&mut self, call: &'ast syn::ExprMethodCall) {
        self.note_call(&call.method);
        visit::visit_expr_method_call(self, call);
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        if let Some(last) = call.path.segments.last() {
            self.refuse_include(&last.ident);
        }
        visit::visit_macro(self, call);
    }

    fn visit_path(&mut self, path: &'ast syn::Path) {
        if path.leading_colon.is_none() {
            self.note_path(segments(path), path.segments[0].ident.span());
        }
        visit::visit_path(self, path);
    }

    fn visit_token_stream(&mut self, tokens: &'ast TokenStream) {
        self.scan(&[], tokens.clone());
    }

    /// The path in `pub(in path)` imports nothing.
    fn visit_visibility(&mut self, _: &'ast syn::Visibility) {}
}

fn segments(path: &syn::Path) -> Segments {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

fn attributes_and_name(item: &Item) -> (&[Attribute], Option<&syn::Ident>) {
    match item {
        Item::Const(it) => (&it.attrs, Some(&it.ident)),
        Item::Enum(it) => (&it.attrs, Some(&it.ident)),
        Item::ExternCrate(it) => (&it.attrs, Some(&it.ident)),
        Item::Fn(it) => (&it.attrs, Some(&it.sig.ident)),
        Item::Impl(it) => (&it.attrs, None),
        Item::Macro(it) => (&it.attrs, it.ident.as_ref()),
        Item::Mod(it) => (&it.attrs, None),
        Item::Static(it) => (&it.attrs, Some(&it.ident)),
        Item::Struct(it) => (&it.attrs, Some(&it.ident)),
        Item::Trait(it) => (&it.attrs, Some(&it.ident)),
        Item::Type(it) => (&it.attrs, Some(&it.ident)),
        Item::Union(it) => (&it.attrs, Some(&it.ident)),
        Item::Use(it) => (&it.attrs, None),
        _ => (&[], None),
    }
}

fn path_attribute(attributes: &[Attribute]) -> Option<String> {
    let attribute = attributes.iter().find(|it| it.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(syn::ExprLit { lit: Lit::Str(path), .. }) => Some(path.value()),
        _ => None,
    }
}

fn is_test_only(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| needs_test(&attribute.meta))
}

/// Whether an attribute, or a condition of `cfg`, holds only for tests or fuzzers.
fn needs_test(condition: &Meta) -> bool {
    let Meta::List(list) = condition else {
        return condition.path().is_ident("test") || condition.path().is_ident("fuzzing");
    };
    let parts =
        list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated).unwrap_or_default();
    if list.path.is_ident("cfg") || list.path.is_ident("all") {
        return parts.iter().any(needs_test);
    }
    list.path.is_ident("any") && !parts.is_empty() && parts.iter().all(needs_test)
}
