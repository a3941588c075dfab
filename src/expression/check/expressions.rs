//! Hands each kind of expression to its rule, and holds the rules that are short.

use super::checker::{Checker, Typed};
use super::functions::Lambda;
use crate::expression::class::{Call, ok};
use crate::expression::error::{Compiled, Result, error_at};
use crate::expression::format::composite;
use crate::expression::library::type_value;
use crate::expression::program::{Constant, Op, Unary};
use crate::expression::syntax::{Expr, ExprKind, Pattern, TypeName};
use crate::expression::types::Type;
use crate::expression::value::Value;

impl Checker<'_> {
    /// It may be a call that gives nothing.
    pub fn expression(&mut self, expr: &Expr) -> Compiled<Typed> {
        self.bounded(expr.at, |checker| {
            Self::check_size(expr.at, checker.by_kind(expr)?)
        })
    }

    pub fn value(&mut self, expr: &Expr) -> Compiled<Typed> {
        let value = self.expression(expr)?;
        if value.ty == Type::VOID {
            return error_at(expr.at, "this gives no value");
        }
        Ok(value)
    }

    /// A value in a place whose type is known, where a lambda may stand too.
    pub fn value_for(&mut self, expr: &Expr, ty: &Type) -> Compiled<Typed> {
        match self.as_lambda(expr) {
            Some(lambda) if lambda.fits(ty) => Ok(self.lambda(&lambda, ty)?.of(ty.clone())),
            _ => self.value(expr),
        }
    }

    pub fn value_as(&mut self, expr: &Expr, ty: &Type) -> Compiled<Op> {
        let value = self.value_for(expr, ty)?;
        self.convert(expr.at, value, ty)
    }

    pub fn as_lambda<'e>(&self, expr: &'e Expr) -> Option<Lambda<'e>> {
        match &expr.kind {
            ExprKind::Lambda(parameters, body) => Some(Lambda::Written {
                at: expr.at,
                parameters,
                body,
            }),
            ExprKind::Member(target, member) => {
                let candidates = self
                    .library
                    .members(&self.named_type(target)?.ok()?, &member.name);
                let is_method = candidates
                    .first()
                    .is_some_and(|first| !first.method.is_property);
                is_method.then_some(Lambda::Method(expr))
            }
            _ => None,
        }
    }

    /// Each arm is one call, which keeps this frame small.
    fn by_kind(&mut self, expr: &Expr) -> Compiled<Typed> {
        let at = expr.at;

        match &expr.kind {
            ExprKind::Constant(constant) => Ok(typed_constant(constant.clone())),
            ExprKind::Interpolated(format, holes) => self.interpolated(format, holes),
            ExprKind::Name(name) => self.named_variable(name).map(|variable| variable.load()),
            ExprKind::Member(target, member) => self.member(target, member),
            ExprKind::IfNotNull { target, rest } => self.if_not_null(target, rest),
            ExprKind::Tested => Ok(self
                .scope
                .tested
                .as_ref()
                .map_or(Op::NULL.of(Type::NULL), |it| it.load())),
            ExprKind::Call(callee, arguments) => self.call_with(callee, arguments),
            ExprKind::Index(target, arguments) => self.index(at, target, arguments),
            ExprKind::New(ty, arguments, initializers) => {
                self.new_object(ty, arguments, initializers)
            }
            ExprKind::NewArray {
                element,
                length,
                items,
            } => self.new_array(at, element.as_ref(), length.as_deref(), items.as_deref()),
            ExprKind::Anonymous(fields) => self.anonymous(fields),
            ExprKind::Prefix(operator, operand) => self.prefix(at, operator, operand),
            ExprKind::Binary(operator, operands) => self.binary(at, operator, operands),
            ExprKind::Assign(operator, sides) => self.assign(at, *operator, sides),
            ExprKind::Step {
                operator,
                is_prefix,
                target,
            } => self.step(operator, *is_prefix, target),
            ExprKind::Conditional(parts) => self.conditional(at, parts),
            ExprKind::Cast(ty, operand) => self.cast_expression(ty, operand),
            ExprKind::Is(operand, pattern) => self.is_expression(operand, pattern),
            ExprKind::As(operand, ty) => self.as_expression(operand, ty),
            ExprKind::Default(ty) => self
                .library
                .resolve(ty)
                .map(|ty| Op::Default(ty.clone()).of(ty)),
            ExprKind::TypeOf(ty) => self.type_of(ty),
            ExprKind::Throw(exception) => self.throw(exception),
            ExprKind::Lambda(..) => error_at(
                at,
                "a lambda can stand only where a Func or an Action is wanted",
            ),
            ExprKind::Out(..) => error_at(at, "'out' cannot stand here"),
        }
    }

    fn interpolated(&mut self, format: &Constant, holes: &[Expr]) -> Compiled<Typed> {
        fn fill(call: &mut Call<'_>) -> Result<Value> {
            let holes = call.arguments.get(1..).unwrap_or_default();
            ok(composite(&call.text(0)?, holes, call.budget)?)
        }

        let mut arguments = vec![Op::Constant(format.clone())];
        for hole in holes {
            arguments.push(self.value(hole)?.op);
        }
        Ok(Op::call(fill, arguments, &Type::STRING).of(Type::STRING))
    }

    fn if_not_null(&mut self, target: &Expr, rest: &Expr) -> Compiled<Typed> {
        let target_value = self.value(target)?;
        if !self.library.can_be_null(&target_value.ty) {
            return error_at(
                target.at,
                format_args!("{} is never null, and takes no '?.'", target_value.ty),
            );
        }
        let tested = self.temporary(target_value.ty.underlying().clone());
        let is_null = tested.store(target_value.op).unary(Unary::IsNull);

        let outer = self.scope.tested.replace(tested);
        let rest = self.expression(rest);
        self.scope.tested = outer;

        let rest = rest?;
        Ok(Op::choose(is_null, Op::NULL, rest.op).of(self.or_null(rest.ty)))
    }

    fn conditional(
        &mut self,
        at: usize,
        [condition, then, otherwise]: &[Expr; 3],
    ) -> Compiled<Typed> {
        let condition = self.value_as(condition, &Type::BOOL)?;
        let branches = [self.value(then)?, self.value(otherwise)?];

        let ty = self.common_type(at, &branches)?;
        let [then, otherwise] = branches.map(|branch| self.convert(at, branch, &ty));
        Ok(Op::choose(condition, then?, otherwise?).of(ty))
    }

    fn cast_expression(&mut self, name: &TypeName, operand: &Expr) -> Compiled<Typed> {
        let ty = self.library.resolve(name)?;
        let value = self.value_for(operand, &ty)?;

        Ok(self.cast(name.at, value, &ty)?.of(ty))
    }

    fn is_expression(&mut self, operand: &Expr, pattern: &Pattern) -> Compiled<Typed> {
        let value = self.value(operand)?;
        Ok(self.matches(value, pattern)?.of(Type::BOOL))
    }

    pub fn matches(&mut self, value: Typed, pattern: &Pattern) -> Compiled<Op> {
        match pattern {
            Pattern::Constant(constant) if value.ty == Type::OBJECT => {
                let equals =
                    |call: &mut Call<'_>| ok(call.value(0).equals(&call.value(1), call.budget)?);
                Ok(Op::call(
                    equals,
                    vec![value.op, self.value(constant)?.op],
                    &Type::BOOL,
                ))
            }
            Pattern::Constant(constant) => {
                let wanted = self.value(constant)?;
                Ok(self.operate(constant.at, "==", value, wanted)?.op)
            }
            Pattern::Type(written, Some(name)) if written.name == "var" => {
                let variable = self.declare(written.at, name, value.ty)?;
                Ok(Op::Sequence(vec![variable.store(value.op), Op::bool(true)]))
            }
            Pattern::Type(written, name) => {
                let ty = self.library.resolve(written)?;
                let op = match name {
                    Some(name) => self.declare(written.at, name, ty.clone())?.store(value.op),
                    None => value.op,
                };
                Ok(op.unary(Unary::Is(ty)))
            }
        }
    }

    fn as_expression(&mut self, operand: &Expr, name: &TypeName) -> Compiled<Typed> {
        let value = self.value(operand)?;
        let ty = self.library.resolve(name)?;
        if !self.library.can_be_null(&ty) || !self.may_be(&value.ty, &ty) {
            return error_at(
                name.at,
                format_args!("'as' cannot turn {} into {ty}", value.ty),
            );
        }

        let kept = self.temporary(value.ty);
        let is_instance = kept.store(value.op).unary(Unary::Is(ty.clone()));
        Ok(Op::choose(is_instance, kept.load().op, Op::NULL).of(ty))
    }

    fn type_of(&mut self, name: &TypeName) -> Compiled<Typed> {
        let ty = self.library.resolve(name)?;
        let op = Op::call(|call| Ok(type_value(call.result.clone())), Vec::new(), &ty);
        Ok(op.of(Type::named("Type")))
    }

    pub fn throw(&mut self, exception: &Expr) -> Compiled<Typed> {
        let exception = self.value_as(exception, &Type::named("Exception"))?;
        Ok(Op::Throw(Box::new(exception)).of(Type::NEVER))
    }
}

pub fn typed_constant(constant: Constant) -> Typed {
    let ty = Value::from(&constant).type_of();
    Op::Constant(constant).of(ty)
}
