//! The grammar of what operators work on: literals, names, calls and `new`.

use super::lexer::{Lexeme, Token};
use super::parser::Parser;
use super::tree::{Argument, Expr, ExprKind, Initializer, TypeName};
use crate::expression::error::{Compiled, error_at};
use crate::expression::program::Constant;
use crate::expression::types::ARRAY;

impl Parser<'_> {
    pub fn operand(&mut self) -> Compiled<Expr> {
        let first = self.primary()?;
        self.suffixes(first)
    }

    fn primary(&mut self) -> Compiled<Expr> {
        let at = self.at();

        match self.peek(0) {
            Some(Token::Symbol("(")) => self.parenthesised(),
            Some(Token::Constant(constant)) => {
                self.advance(1);
                Ok(ExprKind::Constant(constant.clone()).at(at))
            }
            Some(Token::Interpolated(format, holes)) => {
                self.advance(1);
                let holes = holes.iter().map(|hole| self.hole(hole));
                Ok(ExprKind::Interpolated(format.clone(), holes.collect::<Compiled<_>>()?).at(at))
            }
            _ if self.eat("new") => self.creation().map(|kind| kind.at(at)),
            _ if self.eat("unchecked") => self.parenthesised(),
            _ => self.word().map(|kind| kind.at(at)),
        }
    }

    fn hole(&self, lexemes: &[Lexeme]) -> Compiled<Expr> {
        let mut parser = Parser::new(lexemes, self.depth);

        let expression = parser.expression()?;
        parser.expect_end()?;
        Ok(expression)
    }

    fn word(&mut self) -> Compiled<ExprKind> {
        if self.eat("default") {
            return self.type_in_brackets().map(ExprKind::Default);
        }
        if self.eat("typeof") {
            return self.type_in_brackets().map(ExprKind::TypeOf);
        }
        if self.eat("nameof") {
            let name = name_of(&self.parenthesised()?)?;
            return Ok(ExprKind::Constant(Constant::String(name.into())));
        }
        if !self.is_name(0) {
            return self.expected("a value");
        }

        self.skip_namespace();
        self.generic_name().map(ExprKind::Name)
    }

    fn type_in_brackets(&mut self) -> Compiled<TypeName> {
        self.expect("(")?;
        let ty = self.type_name()?;
        self.expect(")")?;
        Ok(ty)
    }

    fn suffixes(&mut self, mut target: Expr) -> Compiled<Expr> {
        let depth = self.depth;

        while matches!(
            (self.spelling(0), self.spelling(1)),
            ("." | "?." | "(" | "[" | "++" | "--", _) | ("?", "[")
        ) {
            self.deepen()?;
            target = self.suffix(Box::new(target))?;
        }

        self.depth = depth;
        Ok(target)
    }

    fn suffix(&mut self, target: Box<Expr>) -> Compiled<Expr> {
        let symbol = self.spelling(0);
        let at = if symbol == "(" { target.at } else { self.at() };
        self.advance(1);

        let kind = match symbol {
            "." => ExprKind::Member(target, self.generic_name()?),
            "(" => ExprKind::Call(target, self.list(")", Self::argument)?),
            "[" => ExprKind::Index(target, self.list("]", Self::argument)?),
            "++" | "--" => ExprKind::Step {
                operator: if symbol == "++" { "+" } else { "-" },
                is_prefix: false,
                target,
            },
            _ => {
                let mut first = ExprKind::Tested.at(at);
                if symbol == "?." {
                    first = ExprKind::Member(Box::new(first), self.generic_name()?).at(at);
                }
                let rest = Box::new(self.suffixes(first)?);
                ExprKind::IfNotNull { target, rest }
            }
        };
        Ok(kind.at(at))
    }

    fn argument(&mut self) -> Compiled<Argument> {
        let name = self.attempt(|ahead| ahead.name().ok().filter(|_| ahead.eat(":")));

        let at = self.at();
        if !self.eat("out") {
            let value = self.expression()?;
            return Ok(Argument { name, value });
        }

        let is_declared = !matches!(self.spelling(1), "," | ")");
        let ty = if is_declared {
            Some(self.type_name()?)
        } else {
            None
        };
        let value = ExprKind::Out(ty, self.name()?).at(at);
        Ok(Argument { name, value })
    }

    /// Reads on from `new`.
    fn creation(&mut self) -> Compiled<ExprKind> {
        if self.eat("{") {
            return self
                .list("}", Self::anonymous_field)
                .map(ExprKind::Anonymous);
        }
        if self.eat("[") {
            self.expect("]")?;
            return self.array_items(None);
        }

        let mut ty = self.type_name()?;
        if ty.name == ARRAY {
            return self.array_items(ty.arguments.pop());
        }
        if self.eat("[") {
            return self.sized_array(ty);
        }

        let mut arguments = Vec::new();
        if !self.is_next("{") {
            self.expect("(")?;
            arguments = self.list(")", Self::argument)?;
        }
        let initializers = if self.eat("{") {
            self.list("}", Self::initializer)?
        } else {
            Vec::new()
        };
        Ok(ExprKind::New(ty, arguments, initializers))
    }

    pub fn array_items(&mut self, element: Option<TypeName>) -> Compiled<ExprKind> {
        self.expect("{")?;

        Ok(ExprKind::NewArray {
            element,
            length: None,
            items: Some(self.list("}", Self::expression)?),
        })
    }

    fn sized_array(&mut self, element: TypeName) -> Compiled<ExprKind> {
        let length = self.expression()?;
        self.expect("]")?;

        Ok(ExprKind::NewArray {
            element: Some(element),
            length: Some(Box::new(length)),
            items: if self.eat("{") {
                Some(self.list("}", Self::expression)?)
            } else {
                None
            },
        })
    }

    fn anonymous_field(&mut self) -> Compiled<(String, Expr)> {
        let name = self.attempt(|ahead| ahead.name().ok().filter(|_| ahead.eat("=")));
        let value = self.expression()?;

        Ok((name.map_or_else(|| name_of(&value), Ok)?, value))
    }

    fn initializer(&mut self) -> Compiled<Initializer> {
        let at = self.at();

        if let Some(name) = self.attempt(|ahead| ahead.name().ok().filter(|_| ahead.eat("="))) {
            Ok(Initializer::Property(
                TypeName::plain(at, name),
                self.expression()?,
            ))
        } else if self.eat("[") {
            let key = self.list("]", Self::argument)?;
            self.expect("=")?;
            Ok(Initializer::Index(key, self.expression()?))
        } else if self.eat("{") {
            Ok(Initializer::Add(at, self.list("}", Self::argument)?))
        } else {
            Ok(Initializer::Add(at, vec![self.expression()?.into()]))
        }
    }
}

fn name_of(value: &Expr) -> Compiled<String> {
    match &value.kind {
        ExprKind::Name(name) | ExprKind::Member(_, name) => Ok(name.name.clone()),
        ExprKind::IfNotNull { rest, .. } => name_of(rest),
        _ => error_at(value.at, "this value has no name"),
    }
}
