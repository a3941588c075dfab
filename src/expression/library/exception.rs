//! The exceptions that code can throw and catch.

use crate::expression::class::{Call, Class, Member, ok};
use crate::expression::error::{Exception, Result};
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[
    &Class::new(
        &["Exception"],
        &[
            ("string Message", |call| {
                ok(call.object::<Exception>(0)?.message.as_str())
            }),
            ("string StackTrace", |_| ok(())),
            ("Exception InnerException", |_| ok(())),
        ],
    ),
    &Class::new(&["Exception"], CONSTRUCTORS),
    &Class::new(&["SystemException", "ApplicationException"], CONSTRUCTORS)
        .extending(&["Exception"]),
    &Class::new(
        &[
            "ArgumentException",
            "ArithmeticException",
            "FormatException",
            "IndexOutOfRangeException",
            "InvalidCastException",
            "InvalidOperationException",
            "KeyNotFoundException",
            "NotImplementedException",
            "NotSupportedException",
            "NullReferenceException",
            "TimeoutException",
            "UnauthorizedAccessException",
        ],
        CONSTRUCTORS,
    )
    .extending(&["SystemException"]),
    &Class::new(
        &["DivideByZeroException", "OverflowException"],
        CONSTRUCTORS,
    )
    .extending(&["ArithmeticException"]),
    &Class::new(&["UriFormatException"], CONSTRUCTORS).extending(&["FormatException"]),
    &Class::new(
        &["ArgumentException"],
        &[("new(string message, string paramName)", |call| {
            about_parameter(call, &call.string_or_empty(0)?, 1)
        })],
    ),
    &Class::new(
        &["ArgumentNullException", "ArgumentOutOfRangeException"],
        &[
            ("new(string paramName = null)", |call| {
                about_parameter(call, usual_message(call), 0)
            }),
            ("new(string paramName, string message)", |call| {
                about_parameter(call, &call.string_or_empty(1)?, 0)
            }),
        ],
    )
    .extending(&["ArgumentException"]),
];

/// The inner exception is not kept.
const CONSTRUCTORS: &[Member] = &[(
    "new(string message = null, Exception innerException = null)",
    |call| {
        let message = match call.value(0) {
            Value::Null => format!("Exception of type 'System.{}' was thrown.", call.owner),
            _ => call.string(0)?,
        };
        create(call, message)
    },
)];

fn create(call: &Call<'_>, message: String) -> Result<Value> {
    ok(Exception {
        class: call.owner.name,
        message,
    })
}

fn usual_message(call: &Call<'_>) -> &'static str {
    match call.owner.name {
        "ArgumentNullException" => "Value cannot be null.",
        _ => "Specified argument was out of the range of valid values.",
    }
}

/// The parameter's name is at this position.
fn about_parameter(call: &Call<'_>, message: &str, position: usize) -> Result<Value> {
    match call.string_or_empty(position)?.as_str() {
        "" => create(call, message.into()),
        name => create(call, format!("{message}\nParameter name: {name}")),
    }
}
