//! The library's descriptions as JSON and as rows of text.

use crossfence::{Adapter, Description, ResourceDesc, RouteChoice, Sharing};
use serde_json::{Value, json};

use crate::devices::Candidate;

/// A label and its text, for [`output::table`](crate::output::table).
pub type Row = [String; 2];

pub fn row(label: &str, text: impl ToString) -> Row {
    [label.to_owned(), text.to_string()]
}

/// The keys of all these objects in one.
pub fn merged(objects: impl IntoIterator<Item = Value>) -> Value {
    let entries = |object| if let Value::Object(entries) = object { Some(entries) } else { None };
    Value::Object(objects.into_iter().filter_map(entries).flatten().collect())
}

/// The keys `WHAT_route` and `WHAT_rejected`.
pub fn route_json(what: &str, route: &RouteChoice) -> Value {
    let rejected = route.rejected.iter();
    let rejected = rejected.map(|it| json!({ "route": it.route.to_string(), "reason": it.reason }));
    json!({
        format!("{what}_route"): route.taken.to_string(),
        format!("{what}_rejected"): rejected.collect::<Value>(),
    })
}

pub fn route_rows(what: &str, route: &RouteChoice) -> Vec<Row> {
    let why = route.rejected.iter().map(|it| row("", format!("  not {}: {}", it.route, it.reason)));
    [row(&format!("{what} route"), route.taken)].into_iter().chain(why).collect()
}

/// The ids that an adapter has, under their JSON keys.
pub fn adapter_ids(adapter: &Adapter) -> [(&'static str, Option<String>); 3] {
    let uuid = |bytes: [u8; 16]| {
        let hex = format!("{:032x}", u128::from_be_bytes(bytes));
        [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
    };
    [
        ("luid", adapter.luid.map(|luid| format!("{luid:016x}"))),
        ("device_uuid", adapter.device_uuid.map(uuid)),
        ("driver_uuid", adapter.driver_uuid.map(uuid)),
    ]
}

pub fn adapter_json(adapter: &Adapter) -> Value {
    let ids = adapter_ids(adapter).map(|(key, id)| json!({ key: id }));
    merged(ids.into_iter().chain([json!({ "name": adapter.name })]))
}

pub fn device_json(device: &Candidate) -> Value {
    let adapter = adapter_json(&device.adapter);
    json!({ "api": device.api.to_string(), "index": device.index, "adapter": adapter })
}

/// The two ends of a trial.
pub fn pair_json(from: &Candidate, to: &Candidate) -> Value {
    json!({
        "from": from.api.to_string(),
        "from_device": device_json(from),
        "to": to.api.to_string(),
        "to_device": device_json(to),
    })
}

pub fn sharing(sharing: Sharing) -> &'static str {
    match sharing {
        Sharing::SameAdapter => "same-adapter",
        Sharing::AnyAdapter => "any-adapter",
        _ => "unshared",
    }
}

pub fn description_json(description: &Description) -> Value {
    let contents = match description.resource {
        Some(ResourceDesc::Texture(it)) => {
            json!({ "width": it.width, "height": it.height, "format": it.format.to_string() })
        }
        Some(ResourceDesc::Buffer(it)) => json!({ "size": it.size }),
        None => Value::Null,
    };
    let rest = json!({
        "kind": description.kind.to_string(),
        "sharing": sharing(description.sharing),
        "adapter": description.adapter.as_ref().map(adapter_json),
        "handle_type": description.handle_type.map(|it| it.to_string()),
    });
    merged([contents, rest])
}
