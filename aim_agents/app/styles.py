"""The page's CSS. The colours are those of `aim_agents.plot`."""

_SIDEBAR = """
.v-navigation-drawer { min-width: 340px !important; width: 340px !important; }
.v-navigation-drawer__content > div { display: flex; flex-direction: column;
  padding: 0 !important; }
.v-navigation-drawer__content > div > * { flex: none; }
/* Mesa's first card has the buttons. Its second is empty here, and its third counts steps. */
.v-navigation-drawer .v-card:not(:first-child), .v-navigation-drawer .v-card__title,
.v-navigation-drawer .v-card .v-messages { display: none; }
/* Ticking "Use Threads" during play makes new buttons, which cannot pause that play. */
.v-navigation-drawer .v-card .v-input--checkbox { display: none; }
.v-navigation-drawer .v-card { margin: 0 !important; box-shadow: none !important; }
.v-navigation-drawer .v-card__text { padding: 12px 14px 0; }
.v-navigation-drawer .v-card .v-input { margin: 0; padding: 0; }
.v-navigation-drawer .v-card .v-input__slot { margin: 0; }
.v-navigation-drawer .v-card .v-label { font-size: 14px; }
.v-navigation-drawer .v-card .v-btn { flex: 1; margin-top: 6px; }
.aim-controls { order: 1; display: grid; grid-template-columns: 1fr 1fr; gap: 13px 10px;
  padding: 8px 14px 14px; }
.aim-controls > * { min-width: 0; }
.aim-controls .v-input { margin: 0; padding: 0; }
.aim-wide { grid-column: 1 / -1; }
.aim-changed .v-input__slot { background: rgba(255, 179, 0, .25) !important; }
.aim-pending { font-size: 14px; padding: 4px 8px; border-radius: 4px; opacity: .7; }
.aim-pending.aim-due { background: #ffca28; color: #000; font-weight: 500; opacity: 1; }
.aim-equation { font-size: 14px; white-space: pre-wrap; overflow-wrap: anywhere; margin-top: -5px; }
"""

_MAIN = """
.aim-main { font-size: clamp(13px, 1.05vw, 22px); }
.aim-screen { display: flex; flex-direction: column; height: calc(100vh - 92px);
  min-height: 540px; }
.aim-head { display: flex; align-items: center; gap: 1em; min-height: 3.2em; }
.aim-time { font-size: 1.9em; min-width: 5.2em; white-space: nowrap;
  font-variant-numeric: tabular-nums; }
.aim-about { flex: 1; line-height: 1.35; overflow-wrap: anywhere; }
.aim-about > * { display: block; }
.aim-facts { opacity: .75; font-size: .92em; }
.aim-main .v-alert { margin: 4px 0; font-size: 1em; overflow-wrap: anywhere; flex: none; }
.theme--light.v-alert .v-alert__content { color: #222; }
.aim-pictures { flex: 1; min-height: 0; display: grid; gap: .2em .6em; margin-top: .4em;
  grid-template: "ring profiles" 3fr "ring spacetime" 4.2fr "series series" 3fr / 4fr 5fr; }
.aim-panel { display: flex; flex-direction: column; min-width: 0; min-height: 0; }
.aim-title { font-weight: 500; padding-left: 4.4em; }
.aim-title span { margin-left: .7em; white-space: nowrap; font-weight: 400; }
.aim-box { flex: 1; position: relative; margin: .2em 1.2em 2.6em 4.4em; }
.aim-box > *, .aim-box svg { position: absolute; inset: 0; width: 100%; height: 100%; }
.aim-box img { image-rendering: pixelated; }
.aim-box svg { outline: 1px solid #999; }
.aim-box polyline, .aim-reversal { fill: none; stroke: currentColor; stroke-width: .11em;
  stroke-linejoin: round; vector-effect: non-scaling-stroke; }
.aim-box i { position: absolute; font-style: normal; font-size: .9em; line-height: 1.2;
  white-space: nowrap; }
.aim-x { top: 100%; transform: translateX(-50%); padding-top: .35em;
  background: linear-gradient(#999, #999) top / 1px .3em no-repeat; }
.aim-y { right: 100%; transform: translateY(50%); padding-right: .45em;
  background: linear-gradient(#999, #999) right / .3em 1px no-repeat; }
.aim-xlabel { top: calc(100% + 1.45em); left: 50%; transform: translateX(-50%); }
.aim-ylabel { top: 50%; left: -4.3em; transform: translate(-50%, -50%) rotate(-90deg); }
.aim-ring .aim-title { padding: 0; text-align: center; }
.aim-ring .aim-box { margin: 0; }
.aim-ring svg { outline: none; }
.aim-ring circle, .aim-origin { fill: none; stroke: #999; stroke-width: 6; }
.aim-ring g path { stroke: currentColor; }
.aim-ring text { fill: currentColor; font-size: 88px; text-anchor: middle; }
.aim-plus { color: #d6302b; }
.aim-minus { color: #2b7bd0; }
.aim-rho { color: #2ca02c; }
.aim-m { color: #f2760a; }
.aim-magnetization { color: #1f87cf; }
.aim-asters { color: #9467bd; }
.aim-box .aim-rho { fill: currentColor; fill-opacity: .35; stroke-width: .07em; }
.aim-box .aim-zero { color: #999; stroke-width: .5px; }
.aim-reversal { stroke-dasharray: 5 4; }
.aim-python { margin-top: 1.2em; }
.aim-python pre { padding: .8em; background: rgba(128, 128, 128, .13); white-space: pre-wrap;
  overflow-wrap: anywhere; user-select: all; }
"""

CSS = _SIDEBAR + _MAIN
