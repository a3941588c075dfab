//! A token as a value of the running code.

use super::token::Token;
use super::write::to_json;
use crate::expression::budget::Budget;
use crate::expression::error::Result;
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Key, Object, Value};

impl Object for Token {
    fn type_of(&self) -> Type {
        Type::named(self.class())
    }

    fn format(&self, format: &str, budget: &Budget) -> Result<Text> {
        match self.as_scalar() {
            Some(value) => value.format(format, budget),
            None => to_json(self, true, budget),
        }
    }

    /// An object gives its properties. Its pairs come from `GetEnumerator`.
    fn items(&self, budget: &Budget) -> Result<Vec<Value>> {
        Ok(self
            .children(budget)?
            .into_iter()
            .map(Value::from)
            .collect())
    }

    /// Two `JValue`s are equal if what they hold is.
    fn key(&self) -> Option<Key> {
        let value = self.as_scalar()?;

        // As decimals, whole numbers and fractions sort together.
        let decimal = value.as_number().and_then(|number| number.decimal().ok());
        let held = decimal.map_or_else(|| value.unpaid_key(), Key::Decimal);
        Some(Key::Fields(vec![Key::Whole("JValue", 0), held]))
    }
}
