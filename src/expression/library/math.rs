//! `Math` and `Random`.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::f64::consts::{E, PI};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rust_decimal::{Decimal, RoundingStrategy};

use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::heap::ByteArray;
use crate::expression::number::Number;
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Object, Value};

pub static CLASSES: &[&Class] = &[
    &MATH,
    &DECIMAL_ROUNDING,
    &Class::enumeration(&MIDPOINT),
    &RANDOM,
];

static MIDPOINT: Enumeration = Enumeration {
    name: "MidpointRounding",
    variants: &[("ToEven", 0), ("AwayFromZero", 1)],
};

static MATH: Class = Class::new(
    &["Math"],
    &[
        ("static double PI", |_| ok(PI)),
        ("static double E", |_| ok(E)),
        ("static int Abs(int value)", abs),
        ("static long Abs(long value)", abs),
        ("static float Abs(float value)", abs),
        ("static double Abs(double value)", abs),
        ("static decimal Abs(decimal value)", abs),
        ("static int Max(int val1, int val2)", max),
        ("static long Max(long val1, long val2)", max),
        ("static float Max(float val1, float val2)", max),
        ("static double Max(double val1, double val2)", max),
        ("static decimal Max(decimal val1, decimal val2)", max),
        ("static int Min(int val1, int val2)", min),
        ("static long Min(long val1, long val2)", min),
        ("static float Min(float val1, float val2)", min),
        ("static double Min(double val1, double val2)", min),
        ("static decimal Min(decimal val1, decimal val2)", min),
        ("static int Sign(long value)", sign),
        ("static int Sign(double value)", sign),
        ("static int Sign(decimal value)", sign),
        ("static double Floor(double d)", |call| {
            real(call, f64::floor)
        }),
        ("static double Ceiling(double a)", |call| {
            real(call, f64::ceil)
        }),
        ("static double Truncate(double d)", |call| {
            real(call, f64::trunc)
        }),
        (
            "static double Round(double value, MidpointRounding mode = 0)",
            round,
        ),
        (
            "static double Round(double value, int digits, MidpointRounding mode = 0)",
            round,
        ),
        ("static double Sqrt(double d)", |call| real(call, f64::sqrt)),
        ("static double Exp(double d)", |call| real(call, f64::exp)),
        ("static double Log(double d)", |call| real(call, f64::ln)),
        ("static double Log10(double d)", |call| {
            real(call, f64::log10)
        }),
        ("static double Sin(double a)", |call| real(call, f64::sin)),
        ("static double Cos(double d)", |call| real(call, f64::cos)),
        ("static double Tan(double a)", |call| real(call, f64::tan)),
        ("static double Asin(double d)", |call| real(call, f64::asin)),
        ("static double Acos(double d)", |call| real(call, f64::acos)),
        ("static double Atan(double d)", |call| real(call, f64::atan)),
        ("static double Atan2(double y, double x)", |call| {
            ok(call.double(0).atan2(call.double(1)))
        }),
        ("static double Log(double a, double newBase)", |call| {
            ok(call.double(0).log(call.double(1)))
        }),
        ("static double Pow(double x, double y)", |call| {
            ok(call.double(0).powf(call.double(1)))
        }),
    ],
);

static DECIMAL_ROUNDING: Class = Class::new(
    &["Math", "decimal"],
    &[
        ("static decimal Floor(decimal d)", |call| {
            exact(call, Decimal::floor)
        }),
        ("static decimal Ceiling(decimal d)", |call| {
            exact(call, Decimal::ceil)
        }),
        ("static decimal Truncate(decimal d)", |call| {
            exact(call, Decimal::trunc)
        }),
        (
            "static decimal Round(decimal d, MidpointRounding mode = 0)",
            round,
        ),
        (
            "static decimal Round(decimal d, int decimals, MidpointRounding mode = 0)",
            round,
        ),
    ],
);

static RANDOM: Class = Class::new(
    &["Random"],
    &[
        ("new()", |_| ok(Random::seeded(rand::random()))),
        ("new(int Seed)", |call| {
            ok(Random::seeded(call.int(0).unsigned_abs()))
        }),
        ("int Next()", |call| next(call, 0, i32::MAX.into())),
        ("int Next(int maxValue)", |call| next(call, 0, call.int(1))),
        ("int Next(int minValue, int maxValue)", |call| {
            next(call, call.int(1), call.int(2))
        }),
        ("double NextDouble()", |call| {
            ok(call.object::<Random>(0)?.0.borrow_mut().random::<f64>())
        }),
        ("void NextBytes(byte[] buffer)", |call| {
            let buffer = call.object::<ByteArray>(1)?;
            call.budget.scan(4 * buffer.size())?;
            call.object::<Random>(0)?
                .0
                .borrow_mut()
                .fill(buffer.0.borrow_mut().as_mut_slice());
            ok(())
        }),
    ],
);

fn real(call: &Call<'_>, function: fn(f64) -> f64) -> Result<Value> {
    ok(function(call.double(0)))
}

fn exact(call: &Call<'_>, function: fn(&Decimal) -> Decimal) -> Result<Value> {
    ok(Number::Decimal(function(&call.number(0).decimal()?)))
}

fn abs(call: &mut Call<'_>) -> Result<Value> {
    match call.number(0) {
        Number::Whole(numeric, whole) => ok(Number::Whole(numeric, whole.abs()).convert(numeric)?),
        number if number.double() < 0.0 => ok(number.negated()),
        number => ok(number),
    }
}

fn sign(call: &mut Call<'_>) -> Result<Value> {
    let order = call.double(0).partial_cmp(&0.0);
    ok(order.ok_or_else(|| {
        Fault::thrown(
            "ArithmeticException",
            "Function does not accept Not-a-Number values.",
        )
    })?)
}

fn max(call: &mut Call<'_>) -> Result<Value> {
    ok(extreme(call.number(0), call.number(1), Ordering::Greater))
}

fn min(call: &mut Call<'_>) -> Result<Value> {
    ok(extreme(call.number(0), call.number(1), Ordering::Less))
}

/// NaN wins over any number.
fn extreme(left: Number, right: Number, wanted: Ordering) -> Number {
    if left.double().is_nan() || left.compare(right) == Some(wanted) {
        left
    } else {
        right
    }
}

fn round(call: &mut Call<'_>) -> Result<Value> {
    let is_away = matches!(call.arguments.last(), Some(Value::Enum(_, 1)));
    let digits = |most| {
        if call.has(2) {
            call.up_to(1, most)
        } else {
            Ok(0)
        }
    };

    if let Number::Decimal(decimal) = call.number(0) {
        let strategy = if is_away {
            RoundingStrategy::MidpointAwayFromZero
        } else {
            RoundingStrategy::MidpointNearestEven
        };
        return ok(Number::Decimal(
            decimal.round_dp_with_strategy(digits(28)? as u32, strategy),
        ));
    }

    let (double, scale) = (call.double(0), 10_f64.powi(digits(15)? as i32));
    if double.abs() >= 1e16 {
        return ok(double);
    }
    let to_whole = if is_away {
        f64::round
    } else {
        f64::round_ties_even
    };
    ok(to_whole(double * scale) / scale)
}

/// A seed gives the same numbers each time, but not those that .NET gives.
struct Random(RefCell<StdRng>);

impl Random {
    fn seeded(seed: u64) -> Self {
        Self(RefCell::new(StdRng::seed_from_u64(seed)))
    }
}

impl Object for Random {
    fn type_of(&self) -> Type {
        Type::named("Random")
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}

fn next(call: &Call<'_>, start: i64, end: i64) -> Result<Value> {
    if start > end {
        return Err(Fault::out_of_range());
    }
    let random = call.object::<Random>(0)?;
    let number = random
        .0
        .borrow_mut()
        .random_range(start..end.max(start + 1));
    ok(number as i32)
}
