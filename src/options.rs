//! Options that users give as a JSON object.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::bail;
use crate::error::Result;

/// A struct with `#[serde(default)]`. Its serialized default lists the known keys.
pub trait Options: Default + Serialize + DeserializeOwned {
    fn check(&self) -> Result<()>;

    fn parse(given: Option<Value>) -> Result<Self> {
        let given = match given {
            None | Some(Value::Null) => return Ok(Self::default()),
            Some(Value::Object(given)) => given,
            Some(_) => bail!(InvalidParameter, "options must be a JSON object"),
        };
        let defaults = json!(Self::default());
        let known: Vec<&str> =
            defaults.as_object().into_iter().flat_map(|o| o.keys()).map(String::as_str).collect();
        let mut accepted = json!({});
        let mut options = Self::default();
        // One key at a time, so that an error can name it.
        for (key, value) in given {
            if !known.contains(&key.as_str()) {
                bail!(
                    InvalidParameter,
                    "unknown option \"{key}\": the options are {}",
                    known.join(", ")
                );
            }
            accepted[&key] = value;
            options = match Self::deserialize(&accepted) {
                Ok(options) => options,
                Err(cause) => bail!(InvalidParameter, "invalid option \"{key}\": {cause}"),
            };
        }
        options.check().map(|()| options)
    }
}

pub fn require(holds: bool, key: &str, what: &str) -> Result<()> {
    if !holds {
        bail!(InvalidParameter, "invalid option \"{key}\": it must be {what}");
    }
    Ok(())
}
