//! The unary and binary operators.

use super::checker::{Checker, Typed};
use super::conversions::numeric_of;
use super::expressions::typed_constant;
use super::members::Owner;
use super::overloads::Overloads;
use crate::expression::class::{Call, Kind, ok};
use crate::expression::error::{Compiled, Result, error_at};
use crate::expression::number::{Arithmetic, Number, Numeric};
use crate::expression::program::{Binary, Constant, Op, Unary};
use crate::expression::syntax::Expr;
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::Value;

/// Arithmetic is done in the first of these that takes the operands.
const PROMOTIONS: [&str; 7] = ["int", "uint", "long", "ulong", "float", "double", "decimal"];

impl Checker<'_> {
    pub fn prefix(&mut self, at: usize, operator: &str, operand: &Expr) -> Compiled<Typed> {
        let value = self.value(operand)?;
        let ty = value.ty.clone();
        let unfit = || error_at(at, format_args!("'{operator}' does not apply to {ty}"));

        if operator == "!" && *ty.underlying() == Type::BOOL {
            return Ok(value.op.unary(Unary::Not).of(ty));
        }
        if operator == "-" && numeric_of(&ty).is_none() {
            let negated = self.call_named(
                at,
                Owner::Type(ty.clone()),
                "op_UnaryNegation",
                vec![value.into()],
            );
            return negated.or_else(|_| unfit());
        }

        let promoted = match (operator, self.promotion(&[&value])) {
            ("!", _) | (_, None) => return unfit(),
            ("~", Some(promoted)) if !is_whole(&promoted) => return unfit(),
            ("-", Some(promoted)) if promoted.name == "ulong" => return unfit(),
            ("-", Some(promoted)) if promoted.name == "uint" => Type::named("long"),
            (_, Some(promoted)) => promoted,
        };
        Ok(match (operator, self.convert(at, value, &promoted)?) {
            ("-", Op::Constant(Constant::Number(number))) => negative_literal(number, &ty),
            ("-", op) => op.unary(Unary::Negate).of(promoted),
            ("~", op) => op.unary(Unary::Complement).of(promoted),
            (_, op) => op.of(promoted),
        })
    }

    pub fn binary(
        &mut self,
        at: usize,
        operator: &str,
        [left, right]: &[Expr; 2],
    ) -> Compiled<Typed> {
        let left = self.value(left)?;
        let right = self.value(right)?;
        self.operate(at, operator, left, right)
    }

    pub fn operate(
        &mut self,
        at: usize,
        operator: &str,
        left: Typed,
        right: Typed,
    ) -> Compiled<Typed> {
        let message = format!(
            "'{operator}' does not apply to {} and {}",
            left.ty, right.ty
        );

        let outcome = match operator {
            "&&" | "||" => self.short_circuit(operator, left, right),
            "??" => self.coalesce(left, right),
            "==" => self.equality(at, left, right).map(|op| op.of(Type::BOOL)),
            "!=" => self
                .equality(at, left, right)
                .map(|op| op.unary(Unary::Not).of(Type::BOOL)),
            "<" => self.comparison(Binary::Less, left, right),
            "<=" => self.comparison(Binary::LessOrEqual, left, right),
            ">" => self.comparison(Binary::Greater, left, right),
            ">=" => self.comparison(Binary::GreaterOrEqual, left, right),
            "+" => self.arithmetic(at, Arithmetic::Add, left, right),
            "-" => self.arithmetic(at, Arithmetic::Subtract, left, right),
            "*" => self.arithmetic(at, Arithmetic::Multiply, left, right),
            "/" => self.arithmetic(at, Arithmetic::Divide, left, right),
            "%" => self.arithmetic(at, Arithmetic::Remainder, left, right),
            "&" => self.bitwise(Arithmetic::And, left, right),
            "|" => self.bitwise(Arithmetic::Or, left, right),
            "^" => self.bitwise(Arithmetic::Xor, left, right),
            "<<" => self.shift(Arithmetic::ShiftLeft, left, right),
            ">>" => self.shift(Arithmetic::ShiftRight, left, right),
            _ => None,
        };
        outcome.map_or_else(|| error_at(at, message), Ok)
    }

    /// The numeric type that the operands are brought to. It is nullable if any of them is.
    fn promotion(&self, operands: &[&Typed]) -> Option<Type> {
        let may_be_null = operands
            .iter()
            .any(|it| it.ty.is_nullable() || it.ty == Type::NULL);
        let is_numeric = |it: &&Typed| numeric_of(&it.ty).is_some() || it.ty == Type::NULL;
        if !operands.iter().all(is_numeric) {
            return None;
        }

        let types = PROMOTIONS.into_iter().map(Type::named);
        let mut types = types.map(|ty| if may_be_null { ty.nullable() } else { ty });
        let promoted = types.find(|ty| {
            let takes = |it: &&Typed| self.implicit(it, ty).is_some();
            operands.iter().all(takes)
        })?;

        // A `ulong` beside a signed number has no type that holds both.
        let are_whole = operands
            .iter()
            .all(|it| it.ty == Type::NULL || is_whole(&it.ty));
        (is_whole(&promoted) || !are_whole).then_some(promoted)
    }

    fn apply_as(&self, operator: Binary, ty: &Type, left: Typed, right: Typed) -> Option<Op> {
        let [left, right] = [left, right].map(|it| Some(self.implicit(&it, ty)?.apply(it.op)));

        // Arithmetic on literals gives a literal, which may go into a narrower type.
        if let (
            Some(Op::Constant(Constant::Number(left))),
            Binary::Arithmetic(operator),
            Some(Op::Constant(Constant::Number(right))),
        ) = (&left, operator, &right)
            && let Ok(result) = left.apply(operator, *right)
        {
            return Some(Op::Constant(Constant::Number(result)));
        }
        Some(left?.binary(operator, right?))
    }

    /// The one of the two types that takes both values, with null allowed if either does.
    fn shared_type(&self, left: &Typed, right: &Typed) -> Option<Type> {
        let candidates = [&left.ty, &right.ty].map(|ty| [ty.clone(), self.or_null(ty.clone())]);
        let takes_both =
            |ty: &Type| self.implicit(left, ty).is_some() && self.implicit(right, ty).is_some();

        self.promotion(&[left, right])
            .or_else(|| candidates.into_iter().flatten().find(takes_both))
    }

    fn short_circuit(&self, operator: &str, left: Typed, right: Typed) -> Option<Typed> {
        let [left, right] =
            [left, right].map(|it| self.standard(&it.ty, &Type::BOOL).map(|_| it.op));

        let op = match operator {
            "&&" => Op::choose(left?, right?, Op::bool(false)),
            _ => Op::choose(left?, Op::bool(true), right?),
        };
        Some(op.of(Type::BOOL))
    }

    fn coalesce(&mut self, left: Typed, right: Typed) -> Option<Typed> {
        if !self.library.can_be_null(&left.ty) {
            return None;
        }
        let kept = self.temporary(left.ty.underlying().clone());

        let candidates = [kept.ty.clone(), left.ty.clone(), right.ty.clone()];
        let (ty, for_left, for_right) = candidates.into_iter().find_map(|ty| {
            Some((
                ty.clone(),
                self.implicit(&kept.load(), &ty)?,
                self.implicit(&right, &ty)?,
            ))
        })?;

        let is_null = kept.store(left.op).unary(Unary::IsNull);
        Some(
            Op::choose(
                is_null,
                for_right.apply(right.op),
                for_left.apply(kept.load().op),
            )
            .of(ty),
        )
    }

    fn equality(&mut self, at: usize, left: Typed, right: Typed) -> Option<Op> {
        if left.ty == Type::NULL || right.ty == Type::NULL {
            return Some(left.op.binary(Binary::Same, right.op));
        }

        let is_object = |ty: &Type| self.library.can_be_null(ty.underlying());
        if !is_object(&left.ty) && !is_object(&right.ty) {
            return self.apply_as(
                Binary::Equal,
                &self.shared_type(&left, &right)?,
                left,
                right,
            );
        }

        let are_related = self.may_be(&left.ty, &right.ty) || self.may_be(&right.ty, &left.ty);
        let has_operator =
            |ty: &Type| *ty != Type::STRING && !self.library.members(ty, "op_Equality").is_empty();
        if (has_operator(&left.ty) || has_operator(&right.ty))
            && left.ty != Type::OBJECT
            && right.ty != Type::OBJECT
        {
            return self
                .by_library(at, "op_Equality", left, right)
                .map(|result| result.op);
        }
        (are_related && is_object(&left.ty) && is_object(&right.ty))
            .then(|| left.op.binary(Binary::Same, right.op))
    }

    fn comparison(&self, operator: Binary, left: Typed, right: Typed) -> Option<Typed> {
        let ty = self.shared_type(&left, &right)?;
        let inner = ty.underlying();

        let is_ordered = match self.library.kind_of(inner) {
            Kind::Reference => false,
            Kind::Enum(_) => true,
            Kind::Struct(_) if *inner == Type::BOOL => false,
            Kind::Struct(_) => {
                numeric_of(inner).is_some()
                    || self.library.ancestor_named(inner, "IComparable").is_some()
            }
        };
        let op = self
            .apply_as(operator, &ty, left, right)
            .filter(|_| is_ordered)?;
        Some(op.of(Type::BOOL))
    }

    fn arithmetic(
        &mut self,
        at: usize,
        operator: Arithmetic,
        left: Typed,
        right: Typed,
    ) -> Option<Typed> {
        if let Some(ty) = self.promotion(&[&left, &right]) {
            return Some(
                self.apply_as(Binary::Arithmetic(operator), &ty, left, right)?
                    .of(ty),
            );
        }

        let name = match operator {
            Arithmetic::Add => "op_Addition",
            Arithmetic::Subtract => "op_Subtraction",
            _ => return None,
        };
        if let (Kind::Enum(enumeration), true) =
            (self.library.kind_of(&left.ty), right.ty == Type::INT)
        {
            let number = left
                .op
                .unary(Unary::ToNumber(Numeric::Int))
                .binary(Binary::Arithmetic(operator), right.op);
            return Some(number.unary(Unary::ToEnum(enumeration)).of(left.ty));
        }

        let has_string = left.ty == Type::STRING || right.ty == Type::STRING;
        let takes_string = self.library.members(&left.ty, name).iter().any(|it| {
            let second = it.method.parameters.get(1);
            second.is_some_and(|second| second.ty == right.ty)
        });
        if operator == Arithmetic::Add && has_string && !takes_string {
            return Some(concatenation(left.op, right.op).of(Type::STRING));
        }
        self.lifted(at, name, left, right)
    }

    /// One of the library's operators, which gives null if a nullable operand is null.
    fn lifted(&mut self, at: usize, name: &str, left: Typed, right: Typed) -> Option<Typed> {
        if !left.ty.is_nullable() && !right.ty.is_nullable() {
            return self.by_library(at, name, left, right);
        }

        let mut ops = Vec::new();
        let [left, right] =
            [left, right].map(|it| self.keep(it.op.of(it.ty.underlying().clone()), &mut ops));
        let result = self.by_library(at, name, left.load(), right.load())?;

        let [left, right] = [left, right].map(|it| it.load().op.unary(Unary::IsNull));
        ops.push(Op::choose(
            Op::choose(left, Op::bool(true), right),
            Op::NULL,
            result.op,
        ));
        Some(Op::Sequence(ops).of(self.or_null(result.ty)))
    }

    fn by_library(&mut self, at: usize, name: &str, left: Typed, right: Typed) -> Option<Typed> {
        let mut candidates = self.library.members(&left.ty, name);
        candidates.extend(self.library.members(&right.ty, name));

        let overloads = Overloads {
            at,
            name,
            candidates,
            type_arguments: Vec::new(),
            receiver: None,
        };
        self.resolve(overloads, vec![left.into(), right.into()])
            .ok()
    }

    fn bitwise(&self, operator: Arithmetic, left: Typed, right: Typed) -> Option<Typed> {
        let ty = self.shared_type(&left, &right)?;
        let operator = Binary::Arithmetic(operator);

        if let Kind::Enum(enumeration) = self.library.kind_of(&ty) {
            let [left, right] = [left, right].map(|it| it.op.unary(Unary::ToNumber(Numeric::Int)));
            return Some(
                left.binary(operator, right)
                    .unary(Unary::ToEnum(enumeration))
                    .of(ty),
            );
        }
        if !is_whole(&ty) && *ty.underlying() != Type::BOOL {
            return None;
        }
        Some(self.apply_as(operator, &ty, left, right)?.of(ty))
    }

    fn shift(&self, operator: Arithmetic, left: Typed, right: Typed) -> Option<Typed> {
        let ty = self.promotion(&[&left]).filter(is_whole)?;
        let value = self.implicit(&left, &ty)?.apply(left.op);
        let count = self.implicit(&right, &Type::INT)?.apply(right.op);

        Some(value.binary(Binary::Arithmetic(operator), count).of(ty))
    }
}

fn is_whole(ty: &Type) -> bool {
    numeric_of(ty).and_then(Numeric::range).is_some()
}

/// The lowest `int` can only be written as the negative of a `uint`.
fn negative_literal(number: Number, written_as: &Type) -> Typed {
    let negative = number.negated();
    let is_lowest_int = written_as.name == "uint" && negative.whole() == i32::MIN.into();

    typed_constant(Constant::Number(if is_lowest_int {
        Number::int(i32::MIN)
    } else {
        negative
    }))
}

fn concatenation(left: Op, right: Op) -> Op {
    fn concatenate(call: &mut Call<'_>) -> Result<Value> {
        let left = call.value(0).to_text(call.budget)?;
        let right = call.value(1).to_text(call.budget)?;
        ok(left.iter().chain(right.iter()).copied().collect::<Text>())
    }

    Op::call(concatenate, vec![left, right], &Type::STRING)
}
