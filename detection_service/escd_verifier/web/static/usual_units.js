// A detector as its rate of events in per cent, and a chip's limit in µs, kHz or per cent.

import { QUANTITIES } from "./quantities.js";

/** The view from `timeline` and the observable, converted. The observable gains a `symbol`. */
export function inUsualUnits(view, observable) {
  const { name, quantity, is_detector: isRate } = observable;
  if (!quantity && !isRate) return [view, { ...observable, symbol: "" }];
  const { scale, unit: symbol } = isRate ? { scale: -50, unit: "%" } : QUANTITIES[quantity];
  const shown = (value) => (value === null ? null : scale * (value - isRate));
  const ends = (low, high) => (isRate ? [high, low] : [low, high]).map(shown);
  const [min, max] = ends(observable.min, observable.max);
  const [lowest, highest] = ends(observable.lowest, observable.highest);
  const tolerance = observable.tolerance && Math.abs(scale) * observable.tolerance;
  const own = (means) => (Object.hasOwn(means, name) ? { [name]: shown(means[name]) } : {});
  const points = view.points.map((each) => ({ ...each, estimates: own(each.estimates), unclipped: own(each.unclipped) }));
  const alarms = view.alarms.map((alarm) => ({
    ...alarm,
    suspects: alarm.suspects.map((each) => ({ ...each, estimate: shown(each.estimate) })),
  }));
  return [
    { ...view, points, alarms },
    { ...observable, min, max, lowest, highest, tolerance, baseline: shown(observable.baseline), symbol },
  ];
}
