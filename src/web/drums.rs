//! The drums as JSON.

use axum::extract::Path;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};

use super::caller::{Caller, Refused};
use super::survey::{self, Survey};
use crate::report::account::Sample;

pub async fn all(Extension(caller): Extension<Caller>) -> Response {
    Json(Survey::take(&caller.controller).overview(&caller.controller)).into_response()
}

pub async fn one(
    Extension(caller): Extension<Caller>,
    Path(drum): Path<String>,
) -> Result<Response, Refused> {
    caller.require_scans()?;
    let (program, id) = caller.find(&drum)?;
    let controller = &caller.controller;
    let sample = controller.with_program(&program, |lease| Sample::take(lease.engine(), id));
    Ok(Json(survey::view(controller, &sample.ok_or_else(Refused::overtaken)?, &program, id))
        .into_response())
}
