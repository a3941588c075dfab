//! C#'s numbers: their types, their conversions and their arithmetic.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use rust_decimal::Decimal;
use rust_decimal::prelude::{FromPrimitive, ToPrimitive};

use super::error::{Fault, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum Numeric {
    Char,
    SByte,
    Byte,
    Short,
    UShort,
    Int,
    UInt,
    Long,
    ULong,
    Float,
    Double,
    Decimal,
}

/// Each type with its keyword and its name in .NET, in the order of the variants.
const NAMES: [(Numeric, &str, &str); 12] = [
    (Numeric::Char, "char", "Char"),
    (Numeric::SByte, "sbyte", "SByte"),
    (Numeric::Byte, "byte", "Byte"),
    (Numeric::Short, "short", "Int16"),
    (Numeric::UShort, "ushort", "UInt16"),
    (Numeric::Int, "int", "Int32"),
    (Numeric::UInt, "uint", "UInt32"),
    (Numeric::Long, "long", "Int64"),
    (Numeric::ULong, "ulong", "UInt64"),
    (Numeric::Float, "float", "Single"),
    (Numeric::Double, "double", "Double"),
    (Numeric::Decimal, "decimal", "Decimal"),
];

impl Numeric {
    /// It takes either of a type's names.
    pub fn named(name: &str) -> Option<Self> {
        let mut names = NAMES.into_iter();
        let found = names.find(|(_, keyword, own)| name == *keyword || name == *own);
        found.map(|(numeric, ..)| numeric)
    }

    pub fn keyword(self) -> &'static str {
        NAMES[self as usize].1
    }

    pub fn dotnet_name(self) -> &'static str {
        NAMES[self as usize].2
    }

    /// It is `None` for a type with fractions.
    pub fn range(self) -> Option<RangeInclusive<i128>> {
        Some(match self {
            Self::SByte => i8::MIN.into()..=i8::MAX.into(),
            Self::Byte => 0..=u8::MAX.into(),
            Self::Short => i16::MIN.into()..=i16::MAX.into(),
            Self::Char | Self::UShort => 0..=u16::MAX.into(),
            Self::Int => i32::MIN.into()..=i32::MAX.into(),
            Self::UInt => 0..=u32::MAX.into(),
            Self::Long => i64::MIN.into()..=i64::MAX.into(),
            Self::ULong => 0..=u64::MAX.into(),
            Self::Float | Self::Double | Self::Decimal => return None,
        })
    }

    pub fn holds(self, whole: i128) -> bool {
        self.range().is_some_and(|range| range.contains(&whole))
    }

    pub fn bits(self) -> u32 {
        let range = self.range().unwrap_or(0..=0);
        (range.end() - range.start()).count_ones()
    }

    /// Whether C# converts it to the other without a cast.
    pub fn widens_to(self, other: Self) -> bool {
        match (self.range(), other.range()) {
            _ if other == Self::Char => false,
            (Some(own), Some(_)) => other.holds(*own.start()) && other.holds(*own.end()),
            (Some(_), None) => true,
            (None, _) => self == Self::Float && other == Self::Double,
        }
    }

    /// Drops the bits that do not fit, as C# does outside `checked`.
    pub fn wrap(self, whole: i128) -> Number {
        let wrapped = match self.range() {
            Some(range) if !range.contains(&whole) => {
                let mask = range.end() - range.start();
                (whole.wrapping_sub(*range.start()) & mask) + range.start()
            }
            _ => whole,
        };
        Number::Whole(self, wrapped)
    }
}

#[derive(Clone, Copy)]
pub enum Number {
    Whole(Numeric, i128),
    Float(f32),
    Double(f64),
    Decimal(Decimal),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

impl Number {
    pub fn int(whole: i32) -> Self {
        Self::Whole(Numeric::Int, whole.into())
    }

    pub fn numeric(self) -> Numeric {
        match self {
            Self::Whole(numeric, _) => numeric,
            Self::Float(_) => Numeric::Float,
            Self::Double(_) => Numeric::Double,
            Self::Decimal(_) => Numeric::Decimal,
        }
    }

    /// The fraction is cut off.
    pub fn whole(self) -> i128 {
        match self {
            Self::Whole(_, whole) => whole,
            Self::Float(_) | Self::Double(_) => self.double() as i128,
            Self::Decimal(decimal) => decimal.to_i128().unwrap_or_default(),
        }
    }

    pub fn double(self) -> f64 {
        match self {
            Self::Whole(_, whole) => whole as f64,
            Self::Float(float) => float.into(),
            Self::Double(double) => double,
            Self::Decimal(decimal) => decimal.to_f64().unwrap_or_default(),
        }
    }

    pub fn decimal(self) -> Result<Decimal> {
        // .NET keeps only the digits that the binary type is sure of.
        let rounded = |text: String| {
            Decimal::from_scientific(&text)
                .ok()
                .map(|it| it.normalize())
        };

        let decimal = match self {
            Self::Whole(_, whole) => Decimal::from_i128(whole),
            Self::Decimal(decimal) => Some(decimal),
            _ if self.double().abs() < 1e-14 => Decimal::from_f64(self.double()),
            Self::Float(float) => rounded(format!("{float:.6e}")),
            Self::Double(double) => rounded(format!("{double:.14e}")),
        };
        decimal.ok_or_else(Fault::overflow)
    }

    /// What a cast gives.
    pub fn cast(self, to: Numeric) -> Result<Self> {
        Ok(match (self, to) {
            (_, Numeric::Float) => Self::Float(self.double() as f32),
            (_, Numeric::Double) => Self::Double(self.double()),
            (_, Numeric::Decimal) => Self::Decimal(self.decimal()?),
            (Self::Decimal(_), _) if !to.holds(self.whole()) => return Err(Fault::overflow()),
            _ => to.wrap(self.whole()),
        })
    }

    /// What `Convert` gives: a half goes to the even neighbour, and what does not fit is an error.
    pub fn convert(self, to: Numeric) -> Result<Self> {
        if to.range().is_none() {
            return self.cast(to);
        }

        let whole = match self {
            Self::Whole(_, whole) => whole,
            Self::Decimal(decimal) => Self::Decimal(decimal.round()).whole(),
            _ if self.double().is_nan() => return Err(Fault::overflow()),
            _ => self.double().round_ties_even() as i128,
        };
        if !to.holds(whole) {
            return Err(Fault::overflow());
        }
        Ok(Self::Whole(to, whole))
    }

    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Whole(_, left), Self::Whole(_, right)) => Some(left.cmp(&right)),
            (Self::Decimal(left), Self::Decimal(right)) => Some(left.cmp(&right)),
            _ => self.double().partial_cmp(&other.double()),
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Whole(numeric, whole) => numeric.wrap(whole.wrapping_neg()),
            Self::Float(float) => Self::Float(-float),
            Self::Double(double) => Self::Double(-double),
            Self::Decimal(decimal) => Self::Decimal(-decimal),
        }
    }

    /// The checker has given both the same type, except for a shift.
    pub fn apply(self, operator: Arithmetic, other: Self) -> Result<Self> {
        match self {
            Self::Whole(numeric, left) => apply_whole(numeric, left, operator, other.whole()),
            Self::Decimal(left) => apply_decimal(left, operator, other.decimal()?),
            Self::Float(_) | Self::Double(_) => {
                let result = apply_double(self.double(), operator, other.double());
                Self::Double(result).cast(self.numeric())
            }
        }
    }
}

fn divide_by_zero() -> Fault {
    Fault::thrown("DivideByZeroException", "Attempted to divide by zero.")
}

fn apply_whole(numeric: Numeric, left: i128, operator: Arithmetic, right: i128) -> Result<Number> {
    let shift = || right.rem_euclid(numeric.bits().max(1).into()) as u32;

    Ok(numeric.wrap(match operator {
        Arithmetic::Add => left.wrapping_add(right),
        Arithmetic::Subtract => left.wrapping_sub(right),
        Arithmetic::Multiply => left.wrapping_mul(right),
        Arithmetic::Divide => left.checked_div(right).ok_or_else(divide_by_zero)?,
        Arithmetic::Remainder => left.checked_rem(right).ok_or_else(divide_by_zero)?,
        Arithmetic::And => left & right,
        Arithmetic::Or => left | right,
        Arithmetic::Xor => left ^ right,
        Arithmetic::ShiftLeft => left.wrapping_shl(shift()),
        Arithmetic::ShiftRight => left.wrapping_shr(shift()),
    }))
}

fn apply_double(left: f64, operator: Arithmetic, right: f64) -> f64 {
    match operator {
        Arithmetic::Add => left + right,
        Arithmetic::Subtract => left - right,
        Arithmetic::Multiply => left * right,
        Arithmetic::Divide => left / right,
        Arithmetic::Remainder => left % right,
        _ => f64::NAN,
    }
}

fn apply_decimal(left: Decimal, operator: Arithmetic, right: Decimal) -> Result<Number> {
    let result = match operator {
        Arithmetic::Divide | Arithmetic::Remainder if right.is_zero() => {
            return Err(divide_by_zero());
        }
        Arithmetic::Add => left.checked_add(right),
        Arithmetic::Subtract => left.checked_sub(right),
        Arithmetic::Multiply => left.checked_mul(right),
        Arithmetic::Divide => left.checked_div(right).map(|quotient| {
            // .NET keeps only those zeros at the end that the operands call for.
            let mut quotient = quotient.normalize();
            quotient.rescale(
                quotient
                    .scale()
                    .max(left.scale().saturating_sub(right.scale())),
            );
            quotient
        }),
        Arithmetic::Remainder => left.checked_rem(right),
        _ => None,
    };
    result.map(Number::Decimal).ok_or_else(Fault::overflow)
}
