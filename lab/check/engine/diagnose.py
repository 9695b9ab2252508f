"""This module searches for a device's mistakes, using every trace of that device.

The search is a loop over the differences that are still unexplained. They are grouped by signature,
and the group that is being worked on is called the targets.

1. For each group, the search tries the named faults and the generic faults (`fit.py`). This is
   cheap, because it needs only the model.
2. When no fault fits any group, it investigates one difference on new processes of the device
   (`experiments.py`). It then tries the faults again, on the shortest case and with the conditions
   that the experiments found.
3. If still no fault fits, the difference becomes a mistake with an unknown cause. Its evidence is
   the shortest case.

An accepted fault changes the model, which may make other differences easier to explain. So the loop
continues until nothing is left to try. `Diagnosis.mistakes` then puts the results into words.

A trace of "long use" is one with very many frames. It shows mistakes that appear only after the
device has run for a while, such as a table that fills up.

Several sort keys here are tuples of booleans. False sorts before True, so each boolean is a reason
to come later.
"""

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations

from lab.check.engine import generic_faults, wording
from lab.check.engine.compare import NO_ROLE, DifferenceType, Signature
from lab.check.engine.experiments import Experiments, Investigation, OutOfBudget
from lab.check.engine.fit import FaultFitter, Fit, Observation, predictions, total_weight
from lab.check.engine.generic_faults import Condition
from lab.check.engine.model import ExpectedOutput, Fault, Model
from lab.check.harness.failure import DeviceHung
from lab.check.harness.trace import Case, Send, Trace

_MAX_INVESTIGATIONS_PER_SIGNATURE = 3
_MAX_TIE_BREAKS = 3
_MAX_HARMLESS_TARGETS = 3
_LONG_USE_EXCHANGES = 150
"""A trace with more exchanges than this is shortened before any fault is tried on it."""
_MAX_DATA_EXAMPLES = 3
_MAX_CONDITIONS = 3
_MAX_ALTERNATIVES_SHOWN = 2
_NO_CAUSE = "The checker could not find the cause."
_WITHIN_A_FRAME = (DifferenceType.FIELD, DifferenceType.LENGTH, DifferenceType.INTERFACE)


@dataclass(eq=False)
class Mistake:
    """A Mistake is one thing that the device does wrong. `explain.py` makes a finding of it."""

    does: str
    should: str
    evidence: list[str]
    faults: list[Fault] = field(default_factory=list)
    """These faults make the model repeat the mistake. There are none if its cause is unknown."""
    observations: list[Observation] = field(default_factory=list)


class Diagnosis:
    """A Diagnosis is the search for the mistakes of one device, and what it has found so far."""

    def __init__(
        self, experiments: Experiments, failed: Collection[Trace], hidden: Collection[Trace]
    ) -> None:
        """`failed` are the traces of failed checks, and `hidden` are those of hidden checks."""
        self.fitter: FaultFitter = experiments.fitter
        self.original_traces = set(self.fitter.differences)
        """These are the traces of the checks and the generated traffic, without the experiments."""
        self._experiments = experiments
        self._failed = failed
        self._hidden = hidden
        self._investigations: dict[Fault, Investigation] = {}
        """For a generic fault that experiments led to, this has the evidence."""
        self._alternatives: dict[Fault, set[str]] = {}
        """For an accepted fault, these are the texts of other causes that fit equally well."""
        self._unknown: dict[Signature, Mistake] = {}
        """These are the mistakes that no fault fits."""
        self._table_mistake: Mistake | None = None
        self._state_at_last_try: dict[Signature, list[tuple[Trace, int]]] = {}
        """For each group, this has its traces, and how many differences each had at that time."""
        self._unreproducible_steps: set[tuple[Trace, int]] = set()
        """Each of these is a trace, and the index of a step that did not fail in an experiment."""
        self._investigation_counts: Counter[Signature] = Counter()

    def search(self, advise: bool) -> None:
        """Fit faults to the traces, and run experiments only when no more faults fit.

        With `advise`, also investigate the differences that made no check fail.
        """
        while self._fit_all() or self._investigate_one(advise):
            pass

    def search_among_harmless(self, traces: Collection[Trace]) -> None:
        """Try the named faults on the first and the last harmless differences of these traces.

        A frame that a correct device may send is a mistake only if a named fault predicts it.
        """
        for trace in traces:
            if self.fitter.is_out_of_budget:
                return
            harmless = [d for d in self.fitter.differences.get(trace, ()) if d.is_harmless]
            one_per_step = list({d.step_index: d for d in harmless}.values())
            chosen = harmless[:_MAX_HARMLESS_TARGETS] + one_per_step[-_MAX_HARMLESS_TARGETS:]
            for difference in chosen:
                observation = Observation(trace, difference)
                if not self.fitter.is_explained(observation):
                    self._fit([observation])

    def search_by_check_results(
        self, trace: Trace, gives_same_verdicts: Callable[[Fault], bool]
    ) -> None:
        """Accept a fault if it is the only one that gives the model the device's verdicts.

        A check may require a frame that the model only allows. The trace of such a check has no
        difference, so the verdicts are the only evidence.
        """
        fits = [f for f in self.fitter.consistent_fits(trace) if gives_same_verdicts(f.faults[0])]
        if len({fit.faults[0].does for fit in fits}) == 1:
            self.fitter.accept(fits[0])

    def search_in_long_use(self, traces: Collection[Trace]) -> None:
        """Add the traces of long use, and search again.

        This comes last, because it is slow and every other mistake appears in those traces too.
        For the same reason, they are not added if some mistake has no known cause.
        """
        if not self._unknown:
            for trace in traces:
                self.fitter.add_trace(trace)
                self.original_traces.add(trace)
        self.search(advise=True)

    def mistakes(self) -> list[Mistake]:
        """Return the mistakes that have been found. Those with an unknown cause come last."""
        groups: dict[str, list[Fault]] = {}
        for fault in self.fitter.faults:
            # A fault with no `group` shares a finding only with faults that have the same text.
            groups.setdefault(fault.group or fault.does, []).append(fault)
        known = [self._known_mistake(faults) for faults in groups.values()]

        # A fault that was accepted later may have explained a mistake whose cause was unknown.
        unexplained = self.fitter.unexplained()
        unknown = list(dict.fromkeys(self._unknown.values()))
        for mistake in unknown:
            mistake.observations = []
        for signature, mistake in self._unknown.items():
            mistake.observations += unexplained.get(signature, ())
        return known + [mistake for mistake in unknown if mistake.observations]

    # These methods fit faults to the traces that exist.

    def _target_groups(self) -> list[list[Observation]]:
        """Return the groups of differences that still need a cause, in the order to try them."""
        unexplained = self.fitter.unexplained()
        # Other differences at the step of an unknown mistake are taken to be part of that mistake.
        skipped_steps = set(self._unreproducible_steps)
        for signature in self._unknown:
            skipped_steps.update(map(_step_of, unexplained.get(signature, ())))
        groups = []
        for signature, observations in unexplained.items():
            difference_type, _role, _field = signature
            if signature in self._unknown or difference_type is DifferenceType.DID_NOT_CRASH:
                continue
            targets = [
                one
                for one in observations
                if not one.difference.is_harmless and _step_of(one) not in skipped_steps
            ]
            if targets:
                groups.append(sorted(targets, key=lambda one: one.trace in self._hidden))
        return sorted(groups, key=self._fitting_order)

    def _fitting_order(self, targets: list[Observation]) -> tuple[bool, bool, bool, int]:
        """Return the sort key of a group.

        A difference that was seen only once and cost no points comes last, because it is often a
        side effect of another mistake. Wrong fields come first, because they make other differences
        hard to recognise.
        """
        trace, difference = targets[0]
        is_rare = len(targets) == 1 and trace not in self._failed
        is_checksum = bool(difference.field and difference.field.is_checksum)
        return is_rare, difference.type not in _WITHIN_A_FRAME, is_checksum, -len(targets)

    def _fit_all(self) -> bool:
        """Try the faults once on each group of differences. Return whether any was accepted."""
        has_accepted = False
        tried: set[Signature] = set()
        while not self.fitter.is_out_of_budget:
            untried = (g for g in self._target_groups() if g[0].difference.signature not in tried)
            targets = next(untried, None)
            if not targets:
                break
            signature = targets[0].difference.signature
            tried.add(signature)
            # A group that no fault fitted is tried again only if one of its traces has changed.
            state = [(trace, len(self.fitter.differences[trace])) for trace, _ in targets]
            if self._state_at_last_try.get(signature) != state:
                self._state_at_last_try[signature] = state
                has_accepted |= self._fit(targets)
        return has_accepted

    def _fit(
        self, targets: Sequence[Observation], investigation: Investigation | None = None
    ) -> bool:
        """Accept the best fault for these targets, if any fits. Return whether one was accepted."""
        if _is_long_use(targets[0].trace) and not investigation:
            return False  # experiments must shorten it first
        fits = self._find_fits(targets, investigation)
        if investigation:
            # A generic fault that fits only the experiments does not describe the real failure.
            original = investigation.original
            fits = [fit for fit in fits if not fit.faults[0].is_generic or fit.explains(original)]
        if not fits:
            return False
        best, *ties = self._break_tie(fits, targets)
        self.fitter.accept(best)
        tied_faults = (tie.faults[0] for tie in ties)
        causes = {one.does for one in tied_faults if not (one.is_generic or one.is_compound)}
        self._alternatives[best.faults[0]] = causes - {fault.does for fault in best.faults}
        if investigation and best.faults[0].is_generic:
            self._investigations[best.faults[0]] = investigation
        return True

    def _find_fits(
        self, targets: Sequence[Observation], investigation: Investigation | None
    ) -> list[Fit]:
        """Return the causes that fit best, or a symptom if no cause predicts more than it does.

        A symptom is a fault with `is_symptom`. Every other fault is a cause.
        """
        trace, difference = targets[0]
        model = self.fitter.make_model([], trace.setup)
        unconditional = self._unconditional_faults(model, targets)
        candidates = list(unconditional)
        if investigation:
            for condition in _combined_conditions(investigation):
                candidates += generic_faults.propose_faults(
                    self.fitter.kind, model, trace, difference, condition
                )
        self._prefer_known_groups(candidates)

        is_shortest = investigation is not None
        causes = self.fitter.fit(targets, [f for f in candidates if not f.is_symptom], is_shortest)
        # A missing frame or a crash says little about its cause, so a cause may fit by chance.
        if causes and difference.type not in (DifferenceType.MISSING, DifferenceType.CRASHED):
            return causes
        symptoms = self.fitter.fit(targets, [f for f in candidates if f.is_symptom], is_shortest)
        if not symptoms:
            return causes
        symptom = symptoms[0]
        if causes and causes[0].gain > symptom.gain:
            return causes
        if causes and causes[0].gain == symptom.gain:
            is_always_missing = (
                difference.type is DifferenceType.MISSING and symptom.faults[0] in unconditional
            )
            if not is_always_missing or causes[0].faults[0].is_allowed:
                return causes
        # Except for a wrong field, a symptom waits for experiments, which show when it happens.
        if investigation or difference.type is DifferenceType.FIELD:
            return [symptom]
        return []

    def _unconditional_faults(self, model: Model, targets: Sequence[Observation]) -> list[Fault]:
        """Return the named faults, and the generic faults that need no condition."""
        trace, difference = targets[0]
        kind = self.fitter.kind
        faults = [] if _is_long_use(trace) else list(kind.faults)
        if not difference.is_harmless:
            faults += generic_faults.propose_faults(kind, model, trace, difference)
        if difference.field and not difference.field.has_fixed_size:
            # The first frame may be too short to show where its data came from, or it may be paired
            # with the wrong output. So faults are also made from a few other frames.
            longest = max(targets, key=lambda one: len(one.difference.output.data))
            one_per_trace = list({one.trace: one for one in targets}.values())
            for other in (longest, *one_per_trace[:_MAX_DATA_EXAMPLES]):
                known = {fault.does for fault in faults}
                proposed = generic_faults.propose_faults(kind, model, other.trace, other.difference)
                faults += [fault for fault in proposed if fault.does not in known]
        return faults

    def _prefer_known_groups(self, candidates: list[Fault]) -> None:
        """Move to the front the faults that would join a finding that exists already.

        One mistake with two effects is more likely than two mistakes.
        """
        groups = {fault.group for fault in self.fitter.faults if fault.group}

        def narrowest(fault: Fault) -> Fault:
            # The versions of a generic fault move together, so the narrowest stays first.
            if fault.single_role_fault:
                return fault.single_role_fault
            return fault

        preferred = {narrowest(fault) for fault in candidates if fault.group in groups}
        candidates.sort(key=lambda fault: narrowest(fault) not in preferred)

    def _break_tie(self, fits: list[Fit], targets: Sequence[Observation]) -> list[Fit]:
        """If several causes fit equally well, send a frame for which their predictions differ."""
        with contextlib.suppress(OutOfBudget):
            for _ in range(_MAX_TIE_BREAKS):
                named = [fit for fit in fits if not fit.faults[0].is_generic]
                case = self._distinguishing_case(named, targets[0]) if len(named) > 1 else None
                if not case:
                    break
                trace = self._experiments.run(case)
                weights = [
                    total_weight(self.fitter.compare(trace, fit.faults).differences) for fit in fits
                ]
                least = min(weights)
                fits = [fit for fit, weight in zip(fits, weights, strict=True) if weight == least]
        return fits

    def _distinguishing_case(self, fits: list[Fit], observation: Observation) -> Case | None:
        """Change one field of the observed frame, until the fits predict different outputs."""
        trace, difference = self.fitter.excerpt(observation)
        index = difference.step_index
        exchange = trace.exchanges[index]
        if not isinstance(exchange.step, Send):
            return None
        for input_field in self.fitter.kind.input_fields:
            if input_field.read(difference.output) is None:
                continue
            for value in input_field.values(trace.setup, exchange.step):
                step = input_field.write(trace.setup, exchange.step, value)
                exchanges = [*trace.exchanges[:index], replace(exchange, step=step, frames=[])]
                changed = replace(trace, exchanges=exchanges, device_failure=None)
                if len({predictions(self.fitter.compare(changed, fit.faults)) for fit in fits}) > 1:
                    return changed.as_case(index)
        return None

    # These methods run experiments.

    def _investigate_one(self, advise: bool) -> bool:
        """Investigate the most urgent difference. Return False if none is worth investigating."""
        groups = []
        for group in self._target_groups():
            if worthwhile := [one for one in group if self._is_worth_investigating(one, advise)]:
                groups.append(worthwhile)
        if not groups:
            return False
        target = min(groups, key=self._investigation_order)[0]
        signature = target.difference.signature
        self._investigation_counts[signature] += 1
        investigation = self._experiments.investigate(target)
        if not investigation:
            self._unreproducible_steps.add(_step_of(target))
            if target.trace not in self._failed:
                del self.fitter.differences[target.trace]
            return True
        may_fit = self._investigation_counts[signature] <= _MAX_INVESTIGATIONS_PER_SIGNATURE
        if not (may_fit and self._fit(investigation.observations, investigation)):
            mistake = self._unknown_mistake(investigation)
            if _depends_on_table(investigation):
                # All the failures that depend on the routing table are reported as one mistake.
                if self._table_mistake is None:
                    self._table_mistake = mistake
                mistake = self._table_mistake
            self._unknown[signature] = mistake
        return True

    def _is_worth_investigating(self, observation: Observation, advise: bool) -> bool:
        trace, difference = observation
        if trace in self._failed:
            return True
        # One unknown mistake can cause many differences, so after it only failed checks matter.
        if self._unknown or trace not in self.original_traces:
            return False
        if not advise and not _is_hang(observation):
            return False
        if not trace.is_large:
            return True
        # In a large trace, nothing can be predicted after the device's first wrong step.
        wrong_steps = (d.step_index for d in self.fitter.differences[trace] if not d.is_harmless)
        return difference.step_index == min(wrong_steps)

    def _investigation_order(self, targets: list[Observation]) -> tuple[bool, bool, bool]:
        """Return the sort key of a group. Differences that cost points come first."""
        is_only_advice = all(one.trace not in self._failed for one in targets)
        trace, difference = targets[0]
        return is_only_advice, trace.is_large, difference.type is DifferenceType.UNEXPECTED

    # These methods put the results into words.

    def _known_mistake(self, faults: list[Fault]) -> Mistake:
        """Describe a group of accepted faults as one mistake."""
        first = faults[0]
        observations = [one for fault in faults for one in self.fitter.explained_by[fault]]
        evidence = [f"It also {fault.does}." for fault in faults[1:] if fault.does != first.does]
        for does in sorted(self._alternatives.get(first, ()))[:_MAX_ALTERNATIVES_SHOWN]:
            evidence.append(f"Another possible cause is that it {does}.")
        if any(one.trace not in self._hidden for one in observations):
            if investigation := self._investigations.get(first):
                evidence += wording.describe_shortest_case(investigation)
            else:
                evidence += wording.describe_example(min(observations, key=self._example_order))
        return Mistake(f"Your router {first.does}.", first.should, evidence, faults, observations)

    def _example_order(self, observation: Observation) -> tuple[bool, bool, bool, bool]:
        """Return the sort key of an example. The best one is not hidden, and cost points."""
        trace, difference = observation
        return (
            trace in self._hidden,
            difference.is_harmless,
            trace not in self._failed,
            difference.type is DifferenceType.UNEXPECTED,
        )

    def _unknown_mistake(self, investigation: Investigation) -> Mistake:
        """Describe a failure that no fault fits, by its symptom and its shortest case."""
        trace, difference = investigation.original
        if _depends_on_table(investigation):
            does, should = self.fitter.kind.describe_table_failure(investigation.table_lines)
        else:
            does = f"In some cases your router {_describe_symptom(investigation.original)}."
            history = investigation.history_conditions
            should = history[0].should if history else ""
        if not should:
            should = generic_faults.correct_behaviour(trace, difference)
        return Mistake(does, should, [_NO_CAUSE, *wording.describe_shortest_case(investigation)])


def _describe_symptom(observation: Observation) -> str:
    """Return the text that follows "your router" for a difference with no known cause."""
    trace, difference = observation
    crashes = generic_faults.describe_exit(trace)
    if difference.output.role is NO_ROLE and difference.type is DifferenceType.CRASHED:
        return f"{crashes} while it waits for a frame, or while it reads its routing table"
    field_name = difference.field.name if difference.field else ""
    # In an f-string, `{{what}}` gives the text `{what}`, which `fill_template` then replaces.
    templates = {
        DifferenceType.FIELD: f"sends {{what}} in which {field_name} is wrong",
        DifferenceType.LENGTH: "sends {what} with the wrong length",
        DifferenceType.INTERFACE: "sends {what} out of the wrong interface",
        DifferenceType.DUPLICATE: "sends {what} twice",
        DifferenceType.UNEXPECTED: "sends an unexpected frame when it receives {cause}",
        DifferenceType.MISSING: generic_faults.MISSING_TEMPLATE,
        DifferenceType.CRASHED: f"{crashes} when it receives {{cause}}",
    }
    return generic_faults.fill_template(templates[difference.type], difference.output.role)


def _step_of(observation: Observation) -> tuple[Trace, int]:
    return observation.trace, observation.difference.step_index


def _is_long_use(trace: Trace) -> bool:
    return len(trace.exchanges) > _LONG_USE_EXCHANGES


def _is_hang(observation: Observation) -> bool:
    """Return whether the device hung.

    A hang shows only at the next frame, so a failed check may have seen only a missing frame. A
    hang in any other trace is therefore worth investigating.
    """
    trace, difference = observation
    return difference.type is DifferenceType.CRASHED and isinstance(
        trace.device_failure, DeviceHung
    )


def _depends_on_table(investigation: Investigation) -> bool:
    """Return whether a failure looks like a wrong lookup in the routing table.

    A crash, a wrong length or wrong data is not a wrong lookup, even if it needs certain routes.
    """
    difference = investigation.original.difference
    if difference.type in (DifferenceType.CRASHED, DifferenceType.LENGTH):
        return False
    if difference.field and not difference.field.has_fixed_size:
        return False
    return bool(investigation.table_lines)


def _combined_conditions(investigation: Investigation) -> Iterator[Condition]:
    """Yield the ways to join a failure's conditions with "and", the simplest first."""
    on_fields = investigation.field_conditions[:_MAX_CONDITIONS]
    groups: list[tuple[Condition, ...]] = []
    for size in range(1, len(on_fields) + 1):
        groups += combinations(on_fields, size)
    for on_history in investigation.history_conditions:
        groups += [(on_history,), (on_history, *on_fields)]
    for group in dict.fromkeys(groups):
        description = " and ".join(condition.description for condition in group)
        yield Condition(description, partial(_all_hold, group), group[0].should)


def _all_hold(conditions: Sequence[Condition], model: Model, output: ExpectedOutput) -> bool:
    return all(condition.holds(model, output) for condition in conditions)
