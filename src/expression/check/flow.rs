//! Whether control can reach the end of some statements.

use crate::expression::program::Constant;
use crate::expression::syntax::{Expr, ExprKind, Statement, StatementKind};

pub fn can_end(statements: &[Statement]) -> bool {
    statements.iter().all(can_pass)
}

fn can_pass(statement: &Statement) -> bool {
    match &statement.kind {
        StatementKind::Return(_)
        | StatementKind::Throw(_)
        | StatementKind::Break
        | StatementKind::Continue => false,
        StatementKind::Block(statements) => can_end(statements),
        StatementKind::If(condition, then, _) if is_true(condition) => can_pass(then),
        StatementKind::If(_, then, otherwise) => {
            can_pass(then) || otherwise.as_deref().is_none_or(can_pass)
        }
        StatementKind::Loop {
            condition,
            tests_first,
            body,
            ..
        } => {
            let reaches_test = *tests_first || can_pass(body);
            breaks(body) || (reaches_test && !condition.as_ref().is_none_or(is_true))
        }
        StatementKind::Switch(_, sections) => {
            let mut statements = sections.iter().flat_map(|section| &section.body);
            statements.any(breaks) || !sections.iter().any(|section| section.is_default)
        }
        StatementKind::Try {
            body,
            catches,
            finally,
        } => {
            can_end(finally) && (can_end(body) || catches.iter().any(|catch| can_end(&catch.body)))
        }
        StatementKind::Expression(_)
        | StatementKind::Declare(..)
        | StatementKind::Function(..)
        | StatementKind::ForEach { .. } => true,
    }
}

/// Whether it holds a `break` that leaves the loop or switch around it.
fn breaks(statement: &Statement) -> bool {
    match &statement.kind {
        StatementKind::Break => true,
        StatementKind::Block(statements) => statements.iter().any(breaks),
        StatementKind::If(_, then, otherwise) => {
            breaks(then) || otherwise.as_deref().is_some_and(breaks)
        }
        StatementKind::Try { body, catches, .. } => body
            .iter()
            .chain(catches.iter().flat_map(|catch| &catch.body))
            .any(breaks),
        _ => false,
    }
}

fn is_true(condition: &Expr) -> bool {
    matches!(condition.kind, ExprKind::Constant(Constant::Bool(true)))
}
