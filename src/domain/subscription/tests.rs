use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::domain::time::HOUR;
use crate::seeded;

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_walk_of_states_keeps_the_rules(walk in prop::collection::vec(select(State::ALL), 0..30)) {
        let mut now = Timestamp::default();
        let mut subscription = Subscription::new(Id::unchecked("s"), 1, Scope::AllApis, None, now).unwrap();
        let mut first_activation = None;
        for to in walk {
            now = now + HOUR;
            let before = subscription.clone();
            if subscription.move_to(to, now).is_err() {
                prop_assert_eq!(&subscription, &before, "a refused move changes nothing");
                continue;
            }

            prop_assert_eq!(subscription.state, to);
            if matches!(before.state, State::Rejected | State::Cancelled) || to == State::Submitted {
                prop_assert_eq!(&subscription, &before, "nothing leaves a final state or returns to submitted");
            }
            if to == State::Active {
                first_activation.get_or_insert(now);
            }

            prop_assert_eq!(subscription.start, first_activation);
            prop_assert_eq!(subscription.end.is_some(), to == State::Cancelled);
        }
    }
}
