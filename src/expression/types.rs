//! The types of C#, as the checker and the running code both know them.

use std::fmt::{self, Display};
use std::sync::Arc;

pub const ARRAY: &str = "[]";
pub const NULLABLE: &str = "?";
pub const ANONYMOUS: &str = "anonymous";

#[derive(Clone, PartialEq)]
pub struct Type {
    pub name: &'static str,
    parts: Option<Arc<Parts>>,
}

#[derive(PartialEq)]
struct Parts {
    arguments: Vec<Type>,
    /// An anonymous type has a name for each of its arguments.
    fields: Vec<String>,
    size: usize,
}

impl Type {
    pub const VOID: Self = Self::named("void");
    /// The type of the literal `null`.
    pub const NULL: Self = Self::named("null");
    /// The type of a `throw`, which fits anywhere.
    pub const NEVER: Self = Self::named("throw");
    pub const OBJECT: Self = Self::named("object");
    pub const BOOL: Self = Self::named("bool");
    pub const INT: Self = Self::named("int");
    pub const STRING: Self = Self::named("string");

    pub const fn named(name: &'static str) -> Self {
        Self { name, parts: None }
    }

    pub fn generic(name: &'static str, arguments: Vec<Self>) -> Self {
        Self::with_parts(name, arguments, Vec::new())
    }

    pub fn anonymous(fields: Vec<String>, types: Vec<Self>) -> Self {
        Self::with_parts(ANONYMOUS, types, fields)
    }

    fn with_parts(name: &'static str, arguments: Vec<Self>, fields: Vec<String>) -> Self {
        if arguments.is_empty() {
            return Self::named(name);
        }

        let size = 1 + arguments.iter().map(Self::size).sum::<usize>();
        let parts = Parts {
            arguments,
            fields,
            size,
        };
        Self {
            name,
            parts: Some(Arc::new(parts)),
        }
    }

    pub fn array(self) -> Self {
        Self::generic(ARRAY, vec![self])
    }

    pub fn nullable(self) -> Self {
        Self::generic(NULLABLE, vec![self])
    }

    pub fn arguments(&self) -> &[Self] {
        self.parts.as_ref().map_or(&[], |parts| &parts.arguments)
    }

    /// It is `object` if there is no such argument.
    pub fn argument(&self, position: usize) -> Self {
        let argument = self.arguments().get(position);
        argument.cloned().unwrap_or(Self::OBJECT)
    }

    pub fn fields(&self) -> &[String] {
        self.parts.as_ref().map_or(&[], |parts| &parts.fields)
    }

    /// How many names it takes to write it out.
    pub fn size(&self) -> usize {
        self.parts.as_ref().map_or(1, |parts| parts.size)
    }

    pub fn is_nullable(&self) -> bool {
        self.name == NULLABLE
    }

    /// The `T` of a `T?`. Any other type gives itself.
    pub fn underlying(&self) -> &Self {
        match self.arguments() {
            [inner] if self.is_nullable() => inner,
            _ => self,
        }
    }

    /// Whether it is a type parameter, which the library's signatures write as one capital letter.
    pub fn is_parameter(&self) -> bool {
        matches!(self.name.as_bytes(), [b'A'..=b'Z'])
    }
}

/// What each type parameter stands for.
#[derive(Clone, Default)]
pub struct Bindings(Vec<(&'static str, Type)>);

impl Bindings {
    pub fn get(&self, parameter: &str) -> Option<&Type> {
        let mut bindings = self.0.iter();
        bindings
            .rfind(|(name, _)| *name == parameter)
            .map(|(_, bound)| bound)
    }

    pub fn bind(&mut self, parameter: &'static str, bound: Type) {
        self.0.push((parameter, bound));
    }

    /// It is `None` while a parameter in the pattern is unbound.
    pub fn apply(&self, pattern: &Type) -> Option<Type> {
        if pattern.is_parameter() || pattern.name == "Self" {
            return self.get(pattern.name).cloned();
        }

        let arguments = pattern
            .arguments()
            .iter()
            .map(|argument| self.apply(argument));
        Some(Type::generic(
            pattern.name,
            arguments.collect::<Option<_>>()?,
        ))
    }
}

impl Display for Type {
    fn fmt(&self, to: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.name, self.arguments()) {
            (ANONYMOUS, _) => to.write_str("an anonymous type"),
            (name, []) => to.write_str(name),
            (suffix @ (ARRAY | NULLABLE), [inner]) => write!(to, "{inner}{suffix}"),
            (name, arguments) => {
                let arguments: Vec<String> = arguments.iter().map(Self::to_string).collect();
                write!(to, "{name}<{}>", arguments.join(", "))
            }
        }
    }
}
