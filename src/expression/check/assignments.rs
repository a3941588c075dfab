//! `=`, the compound assignments, `++` and `--`.

use super::checker::{Checker, Typed, Variable};
use super::conversions::numeric_of;
use super::members::Owner;
use super::overloads::Actual;
use crate::expression::error::{Compiled, error_at};
use crate::expression::program::Op;
use crate::expression::syntax::{Expr, ExprKind, TypeName};
use crate::expression::types::Type;

/// What is assigned to. Its object and its keys are kept in temporaries, so that each is evaluated once.
enum Place<'e> {
    Variable(Variable),
    Property(Variable, &'e TypeName),
    Item {
        at: usize,
        object: Variable,
        keys: Vec<Variable>,
    },
}

impl Checker<'_> {
    pub fn assign(
        &mut self,
        at: usize,
        operator: Option<&str>,
        [target, source]: &[Expr; 2],
    ) -> Compiled<Typed> {
        let mut ops = Vec::new();
        let place = self.place(target, &mut ops)?;
        let current = self.read(&place)?;
        let ty = current.ty.clone();

        let value = match operator {
            None => self.value_as(source, &ty)?,
            Some(operator) => {
                let operand = self.value(source)?;
                self.compound(at, operator, current, operand)?
            }
        };
        self.write(&place, value.of(ty.clone()), &mut ops)?;
        Ok(Op::Sequence(ops).of(ty))
    }

    pub fn step(&mut self, operator: &str, is_prefix: bool, target: &Expr) -> Compiled<Typed> {
        let mut ops = Vec::new();
        let place = self.place(target, &mut ops)?;
        let current = self.read(&place)?;
        if numeric_of(&current.ty).is_none() {
            return error_at(
                target.at,
                format_args!("{} cannot be counted up or down", current.ty),
            );
        }

        let before = self.keep(current, &mut ops);
        let after = self.operate(target.at, operator, before.load(), Op::int(1).of(Type::INT))?;
        let after = self.cast(target.at, after, &before.ty)?;
        self.write(&place, after.of(before.ty.clone()), &mut ops)?;

        if !is_prefix {
            ops.push(before.load().op);
        }
        Ok(Op::Sequence(ops).of(before.ty))
    }

    /// A `byte` plus one is an `int`, which goes back in without a cast.
    fn compound(
        &mut self,
        at: usize,
        operator: &str,
        current: Typed,
        operand: Typed,
    ) -> Compiled<Op> {
        let ty = current.ty.clone();
        let may_narrow = numeric_of(&ty).is_some()
            && (matches!(operator, "<<" | ">>") || self.implicit(&operand, &ty).is_some());

        let result = self.operate(at, operator, current, operand)?;
        if may_narrow {
            self.cast(at, result, &ty)
        } else {
            self.convert(at, result, &ty)
        }
    }

    fn place<'e>(&mut self, target: &'e Expr, ops: &mut Vec<Op>) -> Compiled<Place<'e>> {
        let mut kept = |checker: &mut Self, expr: &Expr| {
            let value = checker.value(expr)?;
            Ok(checker.keep(value, ops))
        };

        match &target.kind {
            ExprKind::Name(name) => self.named_variable(name).map(Place::Variable),
            ExprKind::Member(object, property) => {
                Ok(Place::Property(kept(self, object)?, property))
            }
            ExprKind::Index(object, keys) => Ok(Place::Item {
                at: target.at,
                object: kept(self, object)?,
                keys: keys
                    .iter()
                    .map(|key| kept(self, &key.value))
                    .collect::<Compiled<_>>()?,
            }),
            _ => error_at(
                target.at,
                "only a variable, a property or an item can be assigned to",
            ),
        }
    }

    fn read(&mut self, place: &Place<'_>) -> Compiled<Typed> {
        match place {
            Place::Variable(variable) => Ok(variable.load()),
            Place::Property(object, property) => {
                self.property(Owner::Value(object.load()), property)
            }
            Place::Item { at, object, keys } => {
                self.call_named(*at, Owner::Value(object.load()), "get_Item", loaded(keys))
            }
        }
    }

    /// The last of `ops` then gives the value.
    fn write(&mut self, place: &Place<'_>, value: Typed, ops: &mut Vec<Op>) -> Compiled<()> {
        let (at, object, setter, mut arguments) = match place {
            Place::Variable(variable) => {
                ops.push(variable.store(value.op));
                return Ok(());
            }
            Place::Property(object, property) => (
                property.at,
                object,
                format!("set_{}", property.name),
                Vec::new(),
            ),
            Place::Item { at, object, keys } => (*at, object, "set_Item".to_owned(), loaded(keys)),
        };

        let value = self.keep(value, ops);
        arguments.push(value.load().into());
        ops.push(
            self.call_named(at, Owner::Value(object.load()), &setter, arguments)?
                .op,
        );
        ops.push(value.load().op);
        Ok(())
    }
}

fn loaded(variables: &[Variable]) -> Vec<Actual<'static>> {
    variables
        .iter()
        .map(|variable| variable.load().into())
        .collect()
}
