//! The test attribute of `crossfence-harness`.

use proc_macro::{TokenStream, TokenTree};

/// Registers a function with `crossfence_harness::run`.
#[proc_macro_attribute]
pub fn test(arguments: TokenStream, mut function: TokenStream) -> TokenStream {
    let addition = match test_name(&arguments, &function) {
        Ok(name) => format!("::crossfence_harness::register!({name});"),
        Err(message) => format!("::core::compile_error!({message:?});"),
    };
    function.extend(addition.parse::<TokenStream>().expect("the addition is Rust"));
    function
}

fn test_name(arguments: &TokenStream, function: &TokenStream) -> Result<String, &'static str> {
    if !arguments.is_empty() {
        return Err("`#[test]` takes no arguments");
    }
    let mut tokens = function.clone().into_iter();
    while let Some(token) = tokens.next() {
        match token {
            // Before `fn`, a group is an attribute or a visibility.
            TokenTree::Group(attribute) => check_attribute(attribute.stream())?,
            TokenTree::Ident(word) if word.to_string() == "fn" => {
                return tokens.next().map(|name| name.to_string()).ok_or("a test has a name");
            }
            _ => {}
        }
    }
    Err("`#[test]` belongs on a function")
}

/// Refuses the attributes that only the standard harness reads, which would do nothing here.
fn check_attribute(attribute: TokenStream) -> Result<(), &'static str> {
    match attribute.into_iter().next().map(|word| word.to_string()).as_deref() {
        Some("ignore") => Err("call `crossfence_testkit::skip` in place of `#[ignore]`"),
        Some("should_panic") => Err("call `catch_unwind` in place of `#[should_panic]`"),
        _ => Ok(()),
    }
}
