//! One worker's counts of failed calls, and its sample of calls, since the last flush.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::outcome::{Completion, milliseconds};
use crate::domain::Timestamp;
use crate::domain::calls::{Failure, FailureRecord, RecentCall, SAMPLE_SIZE};
use crate::policy::context::RequestContext;
use crate::store::Batch;

/// Each sampled call becomes a row, so these bound what a flush costs however busy the worker is.
const MAX_ADMITTED: usize = 64;
const MAX_FAILED: usize = 256;

/// Everything is by the subscription's serial.
#[derive(Default)]
pub struct CallLog {
    failures: HashMap<(i64, Failure), Failures>,
    sampled_failures: usize,
    admitted: Vec<(i64, RecentCall)>,
    admitted_counts: HashMap<i64, usize>,
}

#[derive(Default)]
struct Failures {
    calls: i64,
    last: Timestamp,
    latest: VecDeque<RecentCall>,
}

impl CallLog {
    pub fn add(&mut self, context: &RequestContext, completion: &Completion) {
        let Some(subscription) = &context.identity.subscription else {
            return;
        };

        match &completion.failure {
            Some(failure) => {
                self.add_failed((subscription.serial, failure.clone()), context, completion)
            }
            None if self.admitted.len() < MAX_ADMITTED => {
                self.add_admitted(subscription.serial, context, completion)
            }
            None => {}
        }
    }

    /// The first are kept, since copying each later one in would cost every call something.
    fn add_admitted(&mut self, serial: i64, context: &RequestContext, completion: &Completion) {
        let count = self.admitted_counts.entry(serial).or_default();

        if *count < SAMPLE_SIZE {
            *count += 1;
            self.admitted
                .push((serial, recent_call(context, completion)));
        }
    }

    fn add_failed(
        &mut self,
        key: (i64, Failure),
        context: &RequestContext,
        completion: &Completion,
    ) {
        let failures = self.failures.entry(key).or_default();
        failures.calls += 1;
        failures.last = failures.last.max(context.request.received_at);

        if failures.latest.len() < SAMPLE_SIZE && self.sampled_failures < MAX_FAILED {
            self.sampled_failures += 1;
        } else if failures.latest.pop_front().is_none() {
            return;
        }
        failures.latest.push_back(recent_call(context, completion));
    }

    /// Puts the counts in the batch, and returns the sample.
    pub fn drain_into(self, counts: &mut Batch) -> Vec<(i64, RecentCall)> {
        let mut sample = self.admitted;

        for ((serial, failure), failures) in self.failures {
            counts.push(&FailureRecord {
                serial,
                reason: failure.reason.as_str(),
                detail: &failure.detail,
                calls: failures.calls,
                last_at: failures.last.micros(),
            });
            sample.extend(failures.latest.into_iter().map(|call| (serial, call)));
        }
        sample
    }
}

fn recent_call(context: &RequestContext, completion: &Completion) -> RecentCall {
    const MAX_METHOD: usize = 32;

    let RequestContext { request, route, .. } = context;
    let failure = completion.failure.as_ref();

    RecentCall {
        timestamp: request.received_at,
        request_id: String::from_utf8_lossy(&request.id).into_owned(),
        client: request.client.address,
        method: request
            .head
            .method
            .as_str()
            .chars()
            .take(MAX_METHOD)
            .collect(),
        api_id: route.api.as_ref().map(|api| api.id.to_string()),
        operation_id: route
            .operation
            .as_ref()
            .map(|operation| operation.id.to_string()),
        status: completion.status,
        reason: failure.map(|failure| failure.reason.to_string()),
        detail: failure.and_then(Failure::detail),
        duration_ms: milliseconds(completion.elapsed),
    }
}
