"""The search for a device's mistakes, from all that it has been seen to do."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations

from lab.check.engine import generic_faults, wording
from lab.check.engine.compare import NO_ROLE, DifferenceType, Signature
from lab.check.engine.experiments import Experiments, Investigation, OutOfBudget
from lab.check.engine.fit import FaultFitter, Fit, Observation, predictions
from lab.check.engine.model import ExpectedOutput, Fault, Model
from lab.check.harness.failure import DeviceHung
from lab.check.harness.trace import Case, Send, Trace

_TRIES_FOR_A_SIGNATURE = 3
_MOST_HARMLESS = 3
_LONG_USE = 150
_MOST_EXAMPLES = 3
_NO_CAUSE = "The checker could not find the cause."
_FIRST = (DifferenceType.FIELD, DifferenceType.LENGTH, DifferenceType.INTERFACE)


@dataclass(eq=False)
class Mistake:
    does: str
    should: str
    evidence: list[str]
    faults: list[Fault] = field(default_factory=list)
    """With these the model makes the same mistake. There are none if that was not achieved."""
    observations: list[Observation] = field(default_factory=list)


class Diagnosis:
    def __init__(
        self, experiments: Experiments, failed: Collection[Trace], secret: Collection[Trace]
    ) -> None:
        """`failed` are the traces of lost checks. Examples avoid the `secret` ones."""
        self.fitter: FaultFitter = experiments.fitter
        self._experiments, self._failed, self._secret = experiments, failed, secret
        self.original_traces = set(self.fitter.differences)
        """The traces of the checks and of the generated traffic. The others are experiments."""
        self._contrasts: dict[Fault, Investigation] = {}
        self._rivals: dict[Fault, set[str]] = {}
        """For a fault, the other causes that fit all that was seen just as well."""
        self._unknown: dict[Signature, Mistake] = {}
        self._of_table: Mistake | None = None
        self._tried: dict[Signature, list[tuple[Trace, int]]] = {}
        self._unsteady: set[tuple[Trace, int]] = set()
        self._investigated: dict[Signature, int] = {}

    def search(self, advise: bool) -> None:
        """First fit faults to what has been seen. Make experiments only when that stalls."""
        while self._fit_all() or self._investigate_one(advise):
            pass

    def search_among_harmless(self, traces: Collection[Trace]) -> None:
        """A frame that a right device may send matters only if a named fault predicts it."""
        for trace in (trace for trace in traces if not self.fitter.is_out_of_budget):
            harmless = [d for d in self.fitter.differences.get(trace, ()) if d.is_harmless]
            last_of_step = {difference.step_index: difference for difference in harmless}
            chosen = [*harmless[:_MOST_HARMLESS], *list(last_of_step.values())[-_MOST_HARMLESS:]]
            for difference in chosen:
                if not self.fitter.is_explained(Observation(trace, difference)):
                    self._fit([Observation(trace, difference)])

    def search_by_check_results(
        self, trace: Trace, gives_verdicts: Callable[[Fault], bool]
    ) -> None:
        """A check may ask for a frame that the model only allows, so that no difference shows.
        Then a fault is accepted if the model gets the device's verdicts with it."""
        fits = [fit for fit in self.fitter.consistent_fits(trace) if gives_verdicts(fit.faults[0])]
        if len({fit.faults[0].does for fit in fits}) == 1:
            self.fitter.accept(fits[0])

    def search_in_long_use(self, traces: Collection[Trace]) -> None:
        """This comes last, because it is slow, and any other mistake would show in it too."""
        for trace in traces if not self._unknown else ():
            self.fitter.add_trace(trace)
            self.original_traces.add(trace)
        self.search(advise=True)

    def mistakes(self) -> list[Mistake]:
        groups: dict[str, list[Fault]] = {}
        for fault in self.fitter.faults:
            groups.setdefault(fault.group or fault.does, []).append(fault)
        left = self.fitter.unexplained()
        for mistake in self._unknown.values():
            keys = (key for key, other in self._unknown.items() if other is mistake)
            mistake.observations = [seen for key in keys for seen in left.get(key, ())]
        unknown = [
            mistake for mistake in dict.fromkeys(self._unknown.values()) if mistake.observations
        ]
        return [*map(self._mistake, groups.values()), *unknown]

    def _targets(self) -> list[list[Observation]]:
        """Wrong fields come first, because they make other differences hard to recognise.
        What was seen only once, and cost nothing, often follows from something else."""
        left = self.fitter.unexplained()
        # Differences at the step of an unknown mistake are other sides of that mistake.
        taken = {
            (s.trace, s.difference.step_index) for key in self._unknown for s in left.get(key, ())
        }
        taken |= self._unsteady
        found = [
            [
                s
                for s in seen
                if not (s.difference.is_harmless or (s.trace, s.difference.step_index) in taken)
            ]
            for signature, seen in left.items()
            if signature not in self._unknown and signature[0] is not DifferenceType.DID_NOT_CRASH
        ]
        found = [sorted(seen, key=lambda s: s.trace in self._secret) for seen in found if seen]

        def rank(seen: list[Observation]) -> tuple[bool, bool, bool, int]:
            aspect, _, part = seen[0].difference.signature
            is_rare = len(seen) == 1 and seen[0].trace not in self._failed
            return is_rare, aspect not in _FIRST, bool(part and part.is_checksum), -len(seen)

        return sorted(found, key=rank)

    def _fit_all(self) -> bool:
        """Try each kind of difference once. Return whether a fault was found."""
        found = False
        tried: set[Signature] = set()
        while not self.fitter.is_out_of_budget:
            groups = (seen for seen in self._targets() if seen[0].difference.signature not in tried)
            if not (targets := next(groups, None)):
                break
            tried.add(signature := targets[0].difference.signature)
            # What failed is tried again only after something has changed near it.
            state = [(s.trace, len(self.fitter.differences[s.trace])) for s in targets]
            if self._tried.get(signature) != state:
                self._tried[signature] = state
                found |= self._fit(targets)
        return found

    def _fit(self, targets: Sequence[Observation], contrast: Investigation | None = None) -> bool:
        trace, difference = targets[0]
        kind, model = self.fitter.kind, self.fitter.make_model([], trace.setup)
        is_long_use = len(trace.exchanges) > _LONG_USE
        if is_long_use and not contrast:
            return False  # it is shortened first
        plain = [] if is_long_use else list(kind.faults)
        plain += (
            ()
            if difference.is_harmless
            else generic_faults.propose_faults(kind, model, trace, difference)
        )
        if difference.field and not difference.field.end:
            # The first frame may be too short to show where its data came from, or badly paired.
            longest = max(targets, key=lambda seen: len(seen.difference.output.data))
            for other in (longest, *list({s.trace: s for s in targets}.values())[:_MOST_EXAMPLES]):
                known = {fault.does for fault in plain}
                plain += (
                    f
                    for f in generic_faults.propose_faults(kind, model, *other)
                    if f.does not in known
                )
        candidates = list(plain)
        for when in _combinations(contrast) if contrast else ():
            candidates += generic_faults.propose_faults(kind, model, trace, difference, when)
        groups = {fault.group for fault in self.fitter.faults if fault.group}
        shared = {fault.single_role_fault or fault for fault in candidates if fault.group in groups}
        candidates.sort(
            key=lambda f: (f.single_role_fault or f) not in shared
        )  # one mistake is likelier
        fits = self.fitter.fit(targets, [f for f in candidates if not f.is_symptom], bool(contrast))
        may_be_rash = not fits or difference.type in (
            DifferenceType.MISSING,
            DifferenceType.CRASHED,
        )
        bare = [fault for fault in candidates if fault.is_symptom and may_be_rash]
        if symptoms := self.fitter.fit(targets, bare, bool(contrast)):
            # A cause is named only if it predicts more than the bare symptom does.
            lead = fits[0].gain - symptoms[0].gain if fits else -1
            is_bare = symptoms[0].faults[0] in plain and difference.type is DifferenceType.MISSING
            if lead < 0 or (lead == 0 and is_bare and not fits[0].faults[0].is_allowed):
                # A symptom waits for experiments, which show when it comes and when it does not.
                fits = symptoms[:1] if contrast or difference.type is DifferenceType.FIELD else []
        if contrast:  # conditions that fit only the experiments are no description
            fits = [
                fit
                for fit in fits
                if not fit.faults[0].is_generic or fit.explains(contrast.original)
            ]
        if not fits:
            return False
        fit, *others = self._tell_apart(fits, targets)
        self.fitter.accept(fit)
        rivals = (other.faults[0] for other in others)
        causes = {rival.does for rival in rivals if not (rival.is_generic or rival.is_compound)}
        self._rivals[fit.faults[0]] = causes - {fault.does for fault in fit.faults}
        if contrast and fit.faults[0].is_generic:
            self._contrasts[fit.faults[0]] = contrast
        return True

    def _tell_apart(self, fits: list[Fit], targets: Sequence[Observation]) -> list[Fit]:
        """If several causes fit equally well, send an input for which they predict differently."""
        with contextlib.suppress(OutOfBudget):
            for _ in range(_TRIES_FOR_A_SIGNATURE):
                named = [fit for fit in fits if not fit.faults[0].is_generic]
                if len(named) < 2 or not (case := self._separating(named, targets[0])):
                    break
                trace = self._experiments.run(case)
                left = [
                    sum(d.weight for d in self.fitter.compare(trace, f.faults)[0]) for f in fits
                ]
                fits = [fit for fit, weight in zip(fits, left, strict=True) if weight == min(left)]
        return fits

    def _separating(self, fits: list[Fit], seen: Observation) -> Case | None:
        """Return a few steps for which the fits predict different frames."""
        trace, (_, step, output, *_) = self.fitter.excerpt(seen)
        exchange = trace.exchanges[step]
        if not isinstance(cause := exchange.step, Send):
            return None
        axes = (axis for axis in self.fitter.kind.input_fields if axis.read(output) is not None)
        for axis, value in ((a, value) for a in axes for value in a.values(trace.setup, cause)):
            changed = replace(exchange, step=axis.write(trace.setup, cause, value), frames=[])
            other = replace(
                trace, exchanges=[*trace.exchanges[:step], changed], device_failure=None
            )
            if len({predictions(self.fitter.compare(other, fit.faults)) for fit in fits}) > 1:
                return other.as_case(step)
        return None

    def _investigate_one(self, advise: bool) -> bool:
        # One unknown mistake can have many signs, so after it only lost checks are followed up.
        worthy = [
            [
                s
                for s in seen
                if s.trace in self._failed
                or ((advise or _is_hang(s)) and not self._unknown and self._is_first(s))
            ]
            for seen in self._targets()
        ]
        if not (targets := min(filter(None, worthy), key=self._urgency, default=None)):
            return False
        signature = targets[0].difference.signature
        tries = self._investigated[signature] = self._investigated.get(signature, 0) + 1
        contrast = self._experiments.investigate(targets[0])
        if not contrast:  # it does not come again, so it is no target
            self._unsteady.add((targets[0].trace, targets[0].difference.step_index))
            if targets[0].trace not in self._failed:
                del self.fitter.differences[targets[0].trace]
        elif tries > _TRIES_FOR_A_SIGNATURE or not self._fit(contrast.observations, contrast):
            # Failures that need certain lines of the configuration are taken for one mistake.
            mistake = self._unknown_mistake(contrast)
            if _is_of_the_table(contrast):
                mistake = self._of_table = self._of_table or mistake
            self._unknown[signature] = mistake
        return True

    def _is_first(self, seen: Observation) -> bool:
        """After a device's first wrong step in long use, nothing more can be predicted."""
        if seen.trace not in self.original_traces:
            return False
        steps = (d.step_index for d in self.fitter.differences[seen.trace] if not d.is_harmless)
        return not seen.trace.is_large or seen.difference.step_index == min(steps)

    def _urgency(self, targets: list[Observation]) -> tuple[bool, bool, bool]:
        is_only_advice = all(seen.trace not in self._failed for seen in targets)
        trace, difference = targets[0]
        return is_only_advice, trace.is_large, difference.type is DifferenceType.UNEXPECTED

    def _mistake(self, faults: list[Fault]) -> Mistake:
        seen = [one for fault in faults for one in self.fitter.explained_by[fault]]
        contrast = self._contrasts.get(faults[0])
        evidence = [
            f"It also {fault.does}." for fault in faults[1:] if fault.does != faults[0].does
        ]
        rivals = sorted(self._rivals.get(faults[0], ()))[:2]
        evidence += [f"It would behave the same if, instead, it {does}." for does in rivals]
        if any(one.trace not in self._secret for one in seen):
            best = self._best(seen)
            evidence += (
                wording.describe_shortest_case(contrast)
                if contrast
                else wording.describe_example(best)
            )
        return Mistake(f"Your router {faults[0].does}.", faults[0].should, evidence, faults, seen)

    def _best(self, seen: list[Observation]) -> Observation:
        """Choose an example: if possible an open one, and one that cost points."""

        def rank(one: Observation) -> tuple[bool, bool, bool, bool]:
            trace, difference = one
            is_extra = difference.type is DifferenceType.UNEXPECTED
            return (
                trace in self._secret,
                difference.is_harmless,
                trace not in self._failed,
                is_extra,
            )

        return min(seen, key=rank)

    def _unknown_mistake(self, contrast: Investigation) -> Mistake:
        trace, difference = contrast.original
        part = difference.field and difference.field.name
        what = {
            DifferenceType.FIELD: f"gets {part} of {{what}} wrong",
            DifferenceType.LENGTH: "sends {what} with the wrong length",
            DifferenceType.INTERFACE: "sends {what} out of the wrong interface",
            DifferenceType.DUPLICATE: "sends {what} twice",
            DifferenceType.UNEXPECTED: "sends a frame that it should not, when it receives {cause}",
            DifferenceType.MISSING: generic_faults.MISSING_TEMPLATE,
            DifferenceType.CRASHED: (
                f"{generic_faults.describe_exit(trace)} when it receives {{cause}}"
            ),
        }[difference.type]
        if difference.output.role is NO_ROLE and difference.type is DifferenceType.CRASHED:
            what = f"{generic_faults.describe_exit(trace)} by itself, or as it reads its table"
        does = (
            "In some cases your router "
            f"{generic_faults.fill_template(what, difference.output.role)}."
        )
        should = contrast.history_conditions[0].should if contrast.history_conditions else ""
        if _is_of_the_table(contrast):
            does, should = self.fitter.kind.describe_table_failure(contrast.table_lines)
        evidence = [_NO_CAUSE, *wording.describe_shortest_case(contrast)]
        return Mistake(
            does, should or generic_faults.correct_behaviour(trace, difference), evidence
        )


def _is_hang(seen: Observation) -> bool:
    """A hang shows only at the next frame. So a lost check may have seen no more than silence."""
    return seen.difference.type is DifferenceType.CRASHED and isinstance(
        seen.trace.device_failure, DeviceHung
    )


def _is_of_the_table(contrast: Investigation) -> bool:
    """A crash, a wrong length or wrong data is no wrong lookup, whatever table it needs."""
    aspect, _, part = contrast.original.difference.signature
    is_data = aspect is DifferenceType.LENGTH or bool(part and not part.end)
    return bool(contrast.table_lines) and aspect is not DifferenceType.CRASHED and not is_data


def _combinations(contrast: Investigation) -> Iterator[generic_faults.Condition]:
    """Yield the ways to put a failure's conditions together, the simplest first."""
    fields = contrast.field_conditions[:3]
    groups = [group for size in range(4) for group in combinations(fields, size)]
    groups += [
        (history, *group) for history in contrast.history_conditions for group in ((), fields)
    ]
    for group in dict.fromkeys(map(tuple, filter(None, groups))):
        words = " and ".join(one.description for one in group)
        yield generic_faults.Condition(words, partial(_all_hold, group), group[0].should)


def _all_hold(
    group: Sequence[generic_faults.Condition], model: Model, output: ExpectedOutput
) -> bool:
    return all(one.holds(model, output) for one in group)
