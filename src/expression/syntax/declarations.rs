//! The grammar of types and signatures.

use super::lexer::Token;
use super::parser::Parser;
use super::tree::{Modifier, ParameterName, Signature, TypeName};
use crate::expression::error::Compiled;
use crate::expression::types::{ARRAY, NULLABLE};

/// No two types have one name, so what stands before a name is only skipped.
const NAMESPACE_PARTS: [&str; 14] = [
    "Collections",
    "Cryptography",
    "Generic",
    "Globalization",
    "IO",
    "Json",
    "Linq",
    "Net",
    "RegularExpressions",
    "Security",
    "Text",
    "Web",
    "X509Certificates",
    "Xml",
];

impl Parser<'_> {
    pub fn skip_namespace(&mut self) {
        if !matches!(self.spelling(0), "System" | "Newtonsoft") || self.spelling(1) != "." {
            return;
        }

        self.advance(2);
        while NAMESPACE_PARTS.contains(&self.spelling(0)) && self.spelling(1) == "." {
            self.advance(2);
        }
    }

    pub fn type_name(&mut self) -> Compiled<TypeName> {
        self.nested(|parser| {
            parser.skip_namespace();
            let mut ty = TypeName::plain(parser.at(), parser.name()?);
            if parser.eat("<") {
                ty.arguments = parser.list(">", Self::type_name)?;
            }

            while let Some(suffix) = parser.type_suffix() {
                parser.deepen()?;
                ty = TypeName {
                    at: ty.at,
                    name: suffix.into(),
                    arguments: vec![ty],
                };
            }
            Ok(ty)
        })
    }

    fn type_suffix(&mut self) -> Option<&'static str> {
        if self.is_next("[") && self.spelling(1) == "]" {
            self.advance(2);
            return Some(ARRAY);
        }

        // In `a is int ? b : c` the question mark is no part of the type.
        let ends_type = matches!(
            self.spelling(1),
            ")" | ">" | "," | "[" | "??" | ";" | "==" | "!="
        );
        let names_variable =
            self.is_name(1) && matches!(self.spelling(2), "=" | ";" | "," | ")" | "in");
        ((ends_type || names_variable) && self.eat("?")).then_some(NULLABLE)
    }

    /// A name in an expression. What follows it tells type arguments from `a < b`.
    pub fn generic_name(&mut self) -> Compiled<TypeName> {
        let mut name = TypeName::plain(self.at(), self.name()?);

        let arguments = self.attempt(|ahead| {
            ahead.expect("<").ok()?;
            let arguments = ahead.list(">", Self::type_name).ok()?;
            matches!(ahead.spelling(0), "(" | ".").then_some(arguments)
        });
        name.arguments = arguments.unwrap_or_default();
        Ok(name)
    }

    pub fn signature(&mut self) -> Compiled<Signature> {
        let is_constructor = self.eat("new");
        let is_static = is_constructor || self.eat("static");
        let (result, name) = if is_constructor {
            (TypeName::plain(0, "Self"), "new".to_owned())
        } else {
            (self.result_type()?, self.name()?)
        };

        let mut signature = Signature {
            is_static,
            result,
            name,
            type_parameters: Vec::new(),
            parameters: None,
        };
        if self.eat("<") {
            signature.type_parameters = self.list(">", Self::type_name)?;
        }
        if self.eat("(") {
            signature.parameters = Some(self.list(")", Self::parameter)?);
        }
        Ok(signature)
    }

    /// Here a question mark can only belong to the type.
    fn result_type(&mut self) -> Compiled<TypeName> {
        let ty = self.type_name()?;
        if !self.eat("?") {
            return Ok(ty);
        }

        Ok(TypeName {
            at: ty.at,
            name: NULLABLE.into(),
            arguments: vec![ty],
        })
    }

    fn parameter(&mut self) -> Compiled<ParameterName> {
        let modifier = match self.spelling(0) {
            "this" => Modifier::This,
            "out" => Modifier::Out,
            "params" => Modifier::Params,
            _ => Modifier::None,
        };
        self.advance((modifier != Modifier::None).into());

        let mut parameter = ParameterName {
            modifier,
            ty: self.type_name()?,
            name: self.name()?,
            default: None,
        };
        if self.eat("=") {
            let Some(Token::Constant(default)) = self.peek(0) else {
                return self.expected("a literal");
            };
            parameter.default = Some(default.clone());
            self.advance(1);
        }
        Ok(parameter)
    }
}
