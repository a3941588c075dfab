//! Which types convert to which, by themselves or with a cast.

use super::checker::{Checker, Typed};
use crate::expression::class::{Kind, Native};
use crate::expression::error::{Compiled, error_at};
use crate::expression::heap::byte_array;
use crate::expression::number::{Number, Numeric};
use crate::expression::program::{Constant, Op, Unary};
use crate::expression::types::Type;

pub enum Conversion {
    /// The value stays as it is.
    Same,
    Builtin(Unary),
    /// One of the library's operators, with what its argument needs first and its result after.
    Operator(Native, Type, Box<[Conversion; 2]>),
}

impl Conversion {
    pub fn apply(self, op: Op) -> Op {
        match (self, op) {
            (Self::Same, op) => op,
            (Self::Builtin(Unary::ToNumber(numeric)), Op::Constant(Constant::Number(number)))
                if let Ok(number) = number.cast(numeric) =>
            {
                Op::Constant(Constant::Number(number))
            }
            (Self::Builtin(operator), op) => op.unary(operator),
            (Self::Operator(native, result, others), op) => {
                let [before, after] = *others;
                after.apply(Op::call(native, vec![before.apply(op)], &result))
            }
        }
    }
}

pub fn numeric_of(ty: &Type) -> Option<Numeric> {
    Numeric::named(ty.underlying().name)
}

impl Checker<'_> {
    pub fn convert(&self, at: usize, value: Typed, to: &Type) -> Compiled<Op> {
        match self.implicit(&value, to) {
            Some(conversion) => Ok(conversion.apply(value.op)),
            None => error_at(
                at,
                format_args!("{} does not convert to {to} by itself", value.ty),
            ),
        }
    }

    pub fn implicit(&self, value: &Typed, to: &Type) -> Option<Conversion> {
        self.standard(&value.ty, to)
            .or_else(|| numeric_of(&value.ty).and_then(|_| self.of_constant(&value.op, to)))
            .or_else(|| self.by_operator("op_Implicit", &value.ty, to))
    }

    /// The conversions that need neither a cast nor an operator.
    pub fn standard(&self, from: &Type, to: &Type) -> Option<Conversion> {
        if *from == Type::VOID {
            return None;
        }
        if *from == Type::NULL {
            return self.library.can_be_null(to).then_some(Conversion::Same);
        }
        if *from == Type::NEVER || self.library.is_subtype(from, to) || from == to.underlying() {
            return Some(Conversion::Same);
        }

        let (source, target) = (numeric_of(from)?, numeric_of(to)?);
        let loses_null = from.is_nullable() && !to.is_nullable();
        (source.widens_to(target) && !loses_null)
            .then_some(Conversion::Builtin(Unary::ToNumber(target)))
    }

    /// A literal `int` goes into any whole type that holds it, and a zero into any enum.
    fn of_constant(&self, op: &Op, to: &Type) -> Option<Conversion> {
        let Op::Constant(Constant::Number(Number::Whole(source, whole))) = *op else {
            return None;
        };
        if let Kind::Enum(enumeration) = self.library.kind_of(to) {
            return (whole == 0).then_some(Conversion::Builtin(Unary::ToEnum(enumeration)));
        }

        let target =
            numeric_of(to).filter(|target| *target != Numeric::Char && target.holds(whole))?;
        let may_narrow =
            source == Numeric::Int || (source == Numeric::Long && target == Numeric::ULong);
        may_narrow.then_some(Conversion::Builtin(Unary::ToNumber(target)))
    }

    /// Of the operators that fit, it takes the one whose parameter is nearest to `from`.
    fn by_operator(&self, name: &str, from: &Type, to: &Type) -> Option<Conversion> {
        let mut candidates = self.library.members(from, name);
        candidates.extend(self.library.members(to.underlying(), name));

        let mut best: Option<(Type, Conversion)> = None;
        for mut candidate in candidates {
            if self.is_scalar(to) {
                candidate.bindings.bind("T", to.clone());
            }
            let method = candidate.method;
            let parameter = method
                .parameters
                .first()
                .and_then(|first| candidate.bindings.apply(&first.ty));

            if let (Some(parameter), Some(result)) =
                (parameter, candidate.bindings.apply(&method.result))
                && let (Some(before), Some(after)) =
                    (self.standard(from, &parameter), self.standard(&result, to))
                && best
                    .as_ref()
                    .is_none_or(|(known, _)| self.is_nearer(from, &parameter, known))
            {
                best = Some((
                    parameter,
                    Conversion::Operator(method.native, result, Box::new([before, after])),
                ));
            }
        }
        best.map(|(_, conversion)| conversion)
    }

    /// These are the types that a JSON token or an XML element can be cast to.
    fn is_scalar(&self, ty: &Type) -> bool {
        matches!(self.library.kind_of(ty.underlying()), Kind::Struct(_))
            || matches!(ty.name, "string" | "Uri")
            || *ty == byte_array()
    }

    /// Whether C# would rather convert `from` to `one` than to `other`.
    pub fn is_nearer(&self, from: &Type, one: &Type, other: &Type) -> bool {
        if one == other || from == other {
            return false;
        }

        let sign = |ty| Some(*numeric_of(ty)?.range()?.start() < 0);
        let is_signed_against_unsigned = sign(one) == Some(true) && sign(other) == Some(false);
        from == one
            || self.standard(one, other).is_some()
            || (is_signed_against_unsigned && self.standard(other, one).is_none())
    }

    pub fn cast(&self, at: usize, value: Typed, to: &Type) -> Compiled<Op> {
        let from = &value.ty;
        if let Some(conversion) = self.implicit(&value, to) {
            return Ok(conversion.apply(value.op));
        }
        if from.is_nullable() && !to.is_nullable() {
            let inner = value.op.unary(Unary::Unwrap).of(from.underlying().clone());
            return self.cast(at, inner, to);
        }

        let conversion = self
            .between_numbers(from, to)
            .or_else(|| self.by_operator("op_Explicit", from, to))
            .or_else(|| {
                self.may_be(from, to)
                    .then(|| Conversion::Builtin(Unary::Require(to.clone())))
            });
        match conversion {
            Some(conversion) => Ok(conversion.apply(value.op)),
            None => error_at(at, format_args!("{from} cannot be cast to {to}")),
        }
    }

    fn between_numbers(&self, from: &Type, to: &Type) -> Option<Conversion> {
        if numeric_of(from).is_none()
            && !matches!(self.library.kind_of(from.underlying()), Kind::Enum(_))
        {
            return None;
        }

        Some(Conversion::Builtin(
            match self.library.kind_of(to.underlying()) {
                Kind::Enum(enumeration) => Unary::ToEnum(enumeration),
                Kind::Reference | Kind::Struct(_) => Unary::ToNumber(numeric_of(to)?),
            },
        ))
    }

    /// Whether a value of the one type may turn out to be of the other.
    pub fn may_be(&self, from: &Type, to: &Type) -> bool {
        let is_interface =
            |ty: &Type| matches!(ty.name.as_bytes(), [b'I', b'A'..=b'Z', b'a'..=b'z', ..]);
        let are_references = self.library.can_be_null(from) && self.library.can_be_null(to);

        self.standard(from, to).is_some()
            || self.library.is_subtype(to.underlying(), from)
            || (are_references && (is_interface(from) || is_interface(to)))
    }

    /// The one among the types that all of the values convert to.
    pub fn common_type(&self, at: usize, values: &[Typed]) -> Compiled<Type> {
        let fits = |ty: &&Type| {
            values
                .iter()
                .all(|value| self.implicit(value, ty).is_some())
        };

        // A literal alone would let a narrower type win, so one that all the types convert to goes first.
        let mut distinct: Vec<&Type> = Vec::new();
        for value in values {
            if value.ty != Type::NULL && value.ty != Type::NEVER && !distinct.contains(&&value.ty) {
                distinct.push(&value.ty);
            }
        }
        let mut candidates = distinct.iter().copied().filter(fits);
        let widest = candidates.clone().find(|ty| {
            distinct
                .iter()
                .all(|other| self.standard(other, ty).is_some())
        });

        match widest.or_else(|| candidates.next()) {
            Some(ty) => Ok(ty.clone()),
            None => error_at(at, "these values have no type in common"),
        }
    }

    /// The type that can also be null.
    pub fn or_null(&self, ty: Type) -> Type {
        if self.library.can_be_null(&ty) {
            ty
        } else {
            ty.nullable()
        }
    }
}
