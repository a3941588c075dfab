//! `new`: objects, arrays and anonymous objects.

use super::checker::{Checker, Typed, Variable};
use super::members::Owner;
use crate::expression::class::{Call, ok};
use crate::expression::error::{Compiled, Fault, Result, error_at};
use crate::expression::heap::byte_array;
use crate::expression::program::{Constant, Op};
use crate::expression::syntax::{Argument, Expr, Initializer, TypeName};
use crate::expression::types::Type;
use crate::expression::value::Value;

impl Checker<'_> {
    pub fn new_object(
        &mut self,
        name: &TypeName,
        arguments: &[Argument],
        initializers: &[Initializer],
    ) -> Compiled<Typed> {
        let ty = self.library.resolve(name)?;
        let object = if arguments.is_empty() && !self.library.can_be_null(&ty) {
            Op::Default(ty.clone()).of(ty)
        } else {
            let arguments = self.actuals(arguments)?;
            self.call_named(name.at, Owner::Type(ty), "new", arguments)?
        };
        if initializers.is_empty() {
            return Ok(object);
        }

        let mut ops = Vec::new();
        let object = self.keep(object, &mut ops);
        for initializer in initializers {
            ops.push(self.initialize(&object, initializer)?.op);
        }
        ops.push(object.load().op);
        Ok(Op::Sequence(ops).of(object.ty))
    }

    fn initialize(&mut self, object: &Variable, initializer: &Initializer) -> Compiled<Typed> {
        let owner = Owner::Value(object.load());

        match initializer {
            Initializer::Add(at, arguments) => {
                let arguments = self.actuals(arguments)?;
                self.call_named(*at, owner, "Add", arguments)
            }
            Initializer::Index(key, value) => {
                let mut arguments = self.actuals(key)?;
                arguments.push(self.value(value)?.into());
                self.call_named(value.at, owner, "set_Item", arguments)
            }
            Initializer::Property(property, value) => {
                let arguments = vec![self.value(value)?.into()];
                self.call_named(
                    property.at,
                    owner,
                    &format!("set_{}", property.name),
                    arguments,
                )
            }
        }
    }

    pub fn new_array(
        &mut self,
        at: usize,
        element: Option<&TypeName>,
        length: Option<&Expr>,
        items: Option<&[Expr]>,
    ) -> Compiled<Typed> {
        let mut values = Vec::new();
        for item in items.unwrap_or_default() {
            values.push(self.value(item)?);
        }
        let element = match element {
            Some(element) => self.library.resolve(element)?,
            None => self.common_type(at, &values)?,
        };
        let ty = element.clone().array();

        let length = length.map(|length| self.value_as(length, &Type::named("long")));
        match (length.transpose()?, items) {
            (Some(length), None) => return Ok(Op::call(blank_array, vec![length], &ty).of(ty)),
            (Some(Op::Constant(Constant::Number(length))), _)
                if length.whole() == values.len() as i128 => {}
            (Some(_), _) => {
                return error_at(at, "the array's length is not the number of its items");
            }
            (None, _) => {}
        }

        let items = values
            .into_iter()
            .map(|value| self.convert(at, value, &element));
        Ok(Self::array_of(items.collect::<Compiled<_>>()?, &ty).of(ty))
    }

    pub fn array_of(items: Vec<Op>, ty: &Type) -> Op {
        let gather = |call: &mut Call<'_>| {
            let items = std::mem::take(&mut call.arguments);
            call.collect(items)
        };
        Op::call(gather, items, ty)
    }

    pub fn anonymous(&mut self, fields: &[(String, Expr)]) -> Compiled<Typed> {
        let (mut names, mut types, mut ops) = (Vec::new(), Vec::new(), Vec::new());

        for (name, expr) in fields {
            let value = self.value(expr)?;
            if value.ty == Type::NULL || names.contains(name) {
                return error_at(
                    expr.at,
                    format_args!("'{name}' is there twice, or has no type"),
                );
            }
            names.push(name.clone());
            types.push(value.ty);
            ops.push(value.op);
        }

        let ty = Type::anonymous(names, types);
        let gather = |call: &mut Call<'_>| {
            call.heap
                .record(call.result.clone(), std::mem::take(&mut call.arguments))
        };
        Ok(Op::call(gather, ops, &ty).of(ty))
    }
}

fn blank_array(call: &mut Call<'_>) -> Result<Value> {
    let length = usize::try_from(call.int(0)).map_err(|_| Fault::overflow())?;

    if *call.result == byte_array() {
        call.budget.allocate(length)?;
        return ok(vec![0u8; length]);
    }
    call.budget.step(length)?;
    call.collect(vec![
        call.machine.default_of(&call.result.argument(0));
        length
    ])
}
