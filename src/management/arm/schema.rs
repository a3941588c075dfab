//! The ARM dialect's shapes in the OpenAPI document. They are derived from the classic ones.

use std::borrow::Cow;
use std::marker::PhantomData;

use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use super::shape;

/// A response: the classic `View` under ARM's names, in its envelope.
pub struct Envelope<View>(PhantomData<View>);

/// A request: the classic `Draft` under ARM's names, inside `properties`.
pub struct Properties<Draft>(PhantomData<Draft>);

impl<View: ToSchema> PartialSchema for Envelope<View> {
    fn schema() -> RefOr<Schema> {
        let mut envelope = ObjectBuilder::new();
        for name in ["id", "type", "name"] {
            envelope = envelope
                .property(name, ObjectBuilder::new().schema_type(Type::String))
                .required(name);
        }

        let properties = renamed(View::schema(), shape::is_left_out);
        envelope
            .property("properties", properties)
            .required("properties")
            .into()
    }
}

impl<View: ToSchema> ToSchema for Envelope<View> {
    fn name() -> Cow<'static, str> {
        format!("Arm{}", View::name()).into()
    }

    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        View::schemas(schemas);
    }
}

impl<Draft: ToSchema> PartialSchema for Properties<Draft> {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new()
            .property("properties", renamed(Draft::schema(), |_| false))
            .into()
    }
}

impl<Draft: ToSchema> ToSchema for Properties<Draft> {
    fn name() -> Cow<'static, str> {
        format!("Arm{}", Draft::name()).into()
    }

    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        Draft::schemas(schemas);
    }
}

/// No field is marked as required, since this dialect leaves some out when they are null.
fn renamed(classic: RefOr<Schema>, is_left_out: fn(&str) -> bool) -> ObjectBuilder {
    let mut arm = ObjectBuilder::new();
    let RefOr::T(Schema::Object(classic)) = classic else {
        return arm;
    };

    for (name, schema) in classic.properties {
        if !is_left_out(&name) {
            arm = arm.property(shape::arm_field(&name), schema);
        }
    }
    arm
}
