//! The grammar of statements.

use super::parser::Parser;
use super::tree::{Body, Catch, Expr, Statement, StatementKind, SwitchSection, TypeName};
use crate::expression::error::Compiled;

impl Parser<'_> {
    pub fn block(&mut self) -> Compiled<Vec<Statement>> {
        self.expect("{")?;

        let mut statements = Vec::new();
        while !self.eat("}") {
            statements.push(self.statement()?);
        }
        Ok(statements)
    }

    fn statement(&mut self) -> Compiled<Statement> {
        let at = self.at();
        let read: fn(&mut Self) -> Compiled<StatementKind> = match self.spelling(0) {
            "{" => |parser| parser.block().map(StatementKind::Block),
            "unchecked" if self.spelling(1) == "{" => |parser| {
                parser.advance(1);
                parser.block().map(StatementKind::Block)
            },
            "if" => Self::if_statement,
            "while" | "do" => Self::while_loop,
            "for" => Self::for_loop,
            "foreach" => Self::foreach_loop,
            "switch" => Self::switch,
            "try" => Self::try_statement,
            "using" => Self::using,
            ";" | "break" | "continue" | "return" | "throw" => Self::jump,
            _ => Self::function_or_simple,
        };
        Ok(self.nested(read)?.at(at))
    }

    fn inner(&mut self) -> Compiled<Box<Statement>> {
        self.statement().map(Box::new)
    }

    fn jump(&mut self) -> Compiled<StatementKind> {
        let keyword = self.spelling(0);
        self.advance((keyword != ";").into());

        let kind = match keyword {
            "break" => StatementKind::Break,
            "continue" => StatementKind::Continue,
            "return" => StatementKind::Return(self.optional_expression()?),
            "throw" => StatementKind::Throw(self.optional_expression()?),
            _ => StatementKind::Block(Vec::new()),
        };
        self.expect(";")?;
        Ok(kind)
    }

    fn optional_expression(&mut self) -> Compiled<Option<Expr>> {
        if self.is_next(";") {
            return Ok(None);
        }
        self.expression().map(Some)
    }

    fn function_or_simple(&mut self) -> Compiled<StatementKind> {
        let signature = self.attempt(|ahead| {
            let signature = ahead.signature().ok()?;
            let has_body = matches!(ahead.spelling(0), "{" | "=>");
            (has_body && !signature.is_static && signature.parameters.is_some())
                .then_some(signature)
        });

        let kind = match signature {
            Some(signature) if self.is_next("{") => {
                return Ok(StatementKind::Function(
                    Box::new(signature),
                    Body::Block(self.block()?),
                ));
            }
            Some(signature) => {
                self.expect("=>")?;
                StatementKind::Function(Box::new(signature), Body::Expression(self.expression()?))
            }
            None => self.simple()?,
        };
        self.expect(";")?;
        Ok(kind)
    }

    /// A declaration or an expression, without its semicolon.
    fn simple(&mut self) -> Compiled<StatementKind> {
        self.eat("const");
        let ty = self.attempt(|ahead| ahead.type_name().ok().filter(|_| ahead.is_name(0)));
        let Some(ty) = ty else {
            return self.expression().map(StatementKind::Expression);
        };

        let mut variables = vec![self.variable(&ty)?];
        while self.eat(",") {
            variables.push(self.variable(&ty)?);
        }
        Ok(StatementKind::Declare(ty, variables))
    }

    fn variable(&mut self, ty: &TypeName) -> Compiled<(String, Option<Expr>)> {
        let name = self.name()?;
        if !self.eat("=") {
            return Ok((name, None));
        }

        let at = self.at();
        let value = if self.is_next("{") {
            self.array_items(ty.arguments.first().cloned())?.at(at)
        } else {
            self.expression()?
        };
        Ok((name, Some(value)))
    }

    fn if_statement(&mut self) -> Compiled<StatementKind> {
        self.expect("if")?;
        let condition = self.parenthesised()?;
        let then = self.inner()?;

        let otherwise = if self.eat("else") {
            Some(self.inner()?)
        } else {
            None
        };
        Ok(StatementKind::If(condition, then, otherwise))
    }

    fn while_loop(&mut self) -> Compiled<StatementKind> {
        let early_body = if self.eat("do") {
            Some(self.inner()?)
        } else {
            None
        };
        self.expect("while")?;
        let condition = Some(self.parenthesised()?);

        let tests_first = early_body.is_none();
        let body = match early_body {
            Some(body) => self.expect(";").map(|()| body)?,
            None => self.inner()?,
        };
        Ok(StatementKind::Loop {
            condition,
            tests_first,
            steps: Vec::new(),
            body,
        })
    }

    fn for_loop(&mut self) -> Compiled<StatementKind> {
        let at = self.at();
        self.expect("for")?;
        self.expect("(")?;

        let mut statements = self.list(";", |parser| Ok(parser.simple()?.at(at)))?;
        let condition = self.optional_expression()?;
        self.expect(";")?;

        let repeated = StatementKind::Loop {
            condition,
            tests_first: true,
            steps: self.list(")", Self::expression)?,
            body: self.inner()?,
        };
        statements.push(repeated.at(at));
        Ok(StatementKind::Block(statements))
    }

    fn foreach_loop(&mut self) -> Compiled<StatementKind> {
        self.expect("foreach")?;
        self.expect("(")?;
        let ty = self.type_name()?;
        let name = self.name()?;

        self.expect("in")?;
        let collection = self.expression()?;
        self.expect(")")?;

        Ok(StatementKind::ForEach {
            ty,
            name,
            collection,
            body: self.inner()?,
        })
    }

    /// Nothing that code can make needs to be disposed of, so it is only a block.
    fn using(&mut self) -> Compiled<StatementKind> {
        let at = self.at();
        self.expect("using")?;

        self.expect("(")?;
        let resource = self.simple()?.at(at);
        self.expect(")")?;
        Ok(StatementKind::Block(vec![resource, self.statement()?]))
    }

    fn switch(&mut self) -> Compiled<StatementKind> {
        self.expect("switch")?;
        let subject = self.parenthesised()?;
        self.expect("{")?;

        let mut sections = Vec::new();
        while !self.eat("}") {
            sections.push(self.switch_section()?);
        }
        Ok(StatementKind::Switch(subject, sections))
    }

    fn switch_section(&mut self) -> Compiled<SwitchSection> {
        let is_at_label = |parser: &Self| matches!(parser.spelling(0), "case" | "default");
        if !is_at_label(self) {
            return self.expected("'case'");
        }

        let mut section = SwitchSection {
            cases: Vec::new(),
            is_default: false,
            body: Vec::new(),
        };
        while is_at_label(self) {
            if self.eat("default") {
                section.is_default = true;
            } else {
                self.expect("case")?;
                let pattern = self.pattern()?;
                let guard = if self.eat("when") {
                    Some(self.expression()?)
                } else {
                    None
                };
                section.cases.push((pattern, guard));
            }
            self.expect(":")?;
        }

        while !is_at_label(self) && !self.is_next("}") {
            section.body.push(self.statement()?);
        }
        Ok(section)
    }

    fn try_statement(&mut self) -> Compiled<StatementKind> {
        self.expect("try")?;
        let body = self.block()?;

        let mut catches = Vec::new();
        while self.eat("catch") {
            let mut pattern = None;
            if self.eat("(") {
                pattern = Some(self.pattern()?);
                self.expect(")")?;
            }
            catches.push(Catch {
                pattern,
                filter: if self.eat("when") {
                    Some(self.parenthesised()?)
                } else {
                    None
                },
                body: self.block()?,
            });
        }

        let finally = if self.eat("finally") {
            self.block()?
        } else {
            Vec::new()
        };
        Ok(StatementKind::Try {
            body,
            catches,
            finally,
        })
    }
}
