//! The grammar of operators.

use super::lexer::Token;
use super::parser::Parser;
use super::tree::{Body, Expr, ExprKind, Pattern, TypeName};
use crate::expression::error::Compiled;
use crate::expression::number::Numeric;

/// From the loosest to the tightest.
const PRECEDENCE: [&[&str]; 11] = [
    &["??"],
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">=", "is", "as"],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];
const SHIFT_LEVEL: usize = 8;
const COMPOUND: [&str; 10] = ["+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "<<=", ">>="];

impl<'a> Parser<'a> {
    pub fn parenthesised(&mut self) -> Compiled<Expr> {
        self.expect("(")?;
        let inner = self.expression()?;
        self.expect(")")?;
        Ok(inner)
    }

    pub fn expression(&mut self) -> Compiled<Expr> {
        self.nested(|parser| {
            let at = parser.at();
            match parser.attempt(Self::lambda_head) {
                Some(parameters) => {
                    Ok(ExprKind::Lambda(parameters, Box::new(parser.body()?)).at(at))
                }
                None => parser
                    .binary(0)
                    .and_then(|left| parser.conditional_or_assignment(left)),
            }
        })
    }

    fn conditional_or_assignment(&mut self, left: Expr) -> Compiled<Expr> {
        let at = self.at();
        if self.eat("?") {
            let then = self.expression()?;
            self.expect(":")?;
            return Ok(ExprKind::Conditional(Box::new([left, then, self.expression()?])).at(at));
        }

        let (spelling, length) = self.operator();
        let compound = COMPOUND.into_iter().find(|known| *known == spelling);
        if compound.is_none() && spelling != "=" {
            return Ok(left);
        }

        self.advance(length);
        let operator = compound.and_then(|spelling| spelling.strip_suffix('='));
        Ok(ExprKind::Assign(operator, Box::new([left, self.expression()?])).at(at))
    }

    /// The types of the parameters are skipped, since the lambda's use decides them.
    fn lambda_head(&mut self) -> Option<Vec<String>> {
        let parameters = if self.eat("(") {
            let parameter = |parser: &mut Self| {
                if !matches!(parser.spelling(1), "," | ")") {
                    parser.type_name()?;
                }
                parser.name()
            };
            self.list(")", parameter).ok()?
        } else {
            vec![self.name().ok()?]
        };
        self.eat("=>").then_some(parameters)
    }

    pub fn body(&mut self) -> Compiled<Body> {
        if self.is_next("{") {
            self.block().map(Body::Block)
        } else {
            self.expression().map(Body::Expression)
        }
    }

    /// The next operator, and how many tokens it takes.
    fn operator(&self) -> (&'a str, usize) {
        match (self.spelling(0), self.spelling(1)) {
            (">", ">") => (">>", 2),
            (">", ">=") => (">>=", 2),
            (single, _) => (single, 1),
        }
    }

    /// Reads operators of this level of precedence, and tighter ones.
    fn binary(&mut self, loosest: usize) -> Compiled<Expr> {
        let depth = self.depth;
        let mut left = self.unary()?;

        loop {
            let (spelling, length) = self.operator();
            let mut operators =
                PRECEDENCE
                    .iter()
                    .enumerate()
                    .skip(loosest)
                    .flat_map(|(level, operators)| {
                        operators.iter().map(move |operator| (level, *operator))
                    });
            let Some((level, operator)) = operators.find(|(_, operator)| *operator == spelling)
            else {
                self.depth = depth;
                return Ok(left);
            };

            let at = self.at();
            self.advance(length);
            left = self.right_of(left, operator, level)?.at(at);
        }
    }

    fn right_of(&mut self, left: Expr, operator: &'static str, level: usize) -> Compiled<ExprKind> {
        self.deepen()?;

        Ok(match operator {
            "is" => ExprKind::Is(Box::new(left), Box::new(self.pattern()?)),
            "as" => ExprKind::As(Box::new(left), self.type_name()?),
            // It alone groups from the right.
            "??" => ExprKind::Binary(operator, Box::new([left, self.binary(level)?])),
            _ => ExprKind::Binary(operator, Box::new([left, self.binary(level + 1)?])),
        })
    }

    pub fn pattern(&mut self) -> Compiled<Pattern> {
        // A name that goes on with a dot is a constant, such as a member of an enum.
        let ty = self.attempt(|ahead| ahead.type_name().ok().filter(|_| !ahead.is_next(".")));
        let Some(ty) = ty else {
            return self.binary(SHIFT_LEVEL).map(Pattern::Constant);
        };

        let has_name = self.is_name(0) && !self.is_next("when");
        Ok(Pattern::Type(
            ty,
            if has_name { Some(self.name()?) } else { None },
        ))
    }

    fn unary(&mut self) -> Compiled<Expr> {
        let at = self.at();
        let operand = |parser: &mut Self| parser.nested(Self::unary).map(Box::new);

        if let Some(ty) = self.attempt(Self::cast) {
            return Ok(ExprKind::Cast(ty, operand(self)?).at(at));
        }
        if self.eat("throw") {
            return Ok(ExprKind::Throw(operand(self)?).at(at));
        }
        let Some(Token::Symbol(symbol @ ("!" | "-" | "+" | "~" | "++" | "--"))) = self.peek(0)
        else {
            return self.operand();
        };

        self.advance(1);
        let kind = match symbol.split_at(1) {
            (_, "") => ExprKind::Prefix(symbol, operand(self)?),
            (operator, _) => ExprKind::Step {
                operator,
                is_prefix: true,
                target: operand(self)?,
            },
        };
        Ok(kind.at(at))
    }

    /// `(a) - b` is a cast only if `a` can be nothing but a type.
    fn cast(&mut self) -> Option<TypeName> {
        self.expect("(").ok()?;
        let ty = self.type_name().ok()?;
        self.expect(")").ok()?;

        let is_surely_type = Numeric::named(&ty.name).is_some() || !ty.arguments.is_empty();
        let has_operand = match self.peek(0)? {
            Token::Word(word) => !matches!(word.as_str(), "is" | "as" | "when"),
            Token::Constant(_) | Token::Interpolated(..) | Token::Symbol("(" | "!" | "~") => true,
            Token::Symbol("-" | "+" | "++" | "--") => is_surely_type,
            Token::Symbol(_) | Token::End => false,
        };
        has_operand.then_some(ty)
    }
}
