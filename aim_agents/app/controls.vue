<template>
  <div v-if="state" class="aim-controls">
    <v-select label="Preset" :items="state.presets" :value="ahead.preset || state.preset" class="aim-preset"
      @input="name => name && set('preset', name)" :menu-props="{maxHeight: 560}"
      dense outlined hide-details></v-select>
    <div v-for="row in state.rows" :key="row.key" :data-key="row.key"
      :class="['aim-' + row.kind, {'aim-changed': row.pending}]">
      <template v-if="row.kind === 'slider'">
        <span><b>{{ row.label }}</b> {{ row.meaning }}</span>
        <input type="range" :aria-label="(row.label + ' ' + row.meaning).trim()"
          :min="span(row)[0]" :max="span(row)[1]" :step="span(row)[2]" :value="position(row)"
          :aria-valuenow="number(row)" :aria-valuetext="text(row)"
          @input="slide(row, $event, false)" @change="slide(row, $event, true)" @blur="held = null"
          @keydown="repeats = $event.repeat" @keyup="repeats = false"
          @touchstart.passive="touchStart" @touchmove.passive="touchMove" @touchend="touchEnd(row)"
          @touchcancel="touch = null">
        <input type="text" :aria-label="row.label" :placeholder="row.empty" :value="inBox(row)"
          @focus="frozen = {[row.key]: text(row)}" @input="$set(typed, row.key, $event.target.value)"
          @keydown.enter="commit(row)" @blur="commit(row)">
      </template>
      <v-select v-else-if="row.kind === 'select'" :label="row.label" :items="row.items"
        :value="text(row)" @change="value => set(row.key, value)" :menu-props="{maxHeight: 560}"
        dense outlined hide-details></v-select>
      <v-checkbox v-else-if="row.kind === 'check'" :label="row.label" :input-value="text(row) === 'True'"
        @change="on => set(row.key, on ? 'True' : 'False')" dense hide-details></v-checkbox>
      <v-text-field v-else-if="row.kind === 'entry'" :label="row.label"
        :value="inBox(row)" :placeholder="row.empty"
        @input="value => row.live ? $set(typed, row.key, value) : set(row.key, value)"
        @keydown.enter="commit(row)" @blur="commit(row)" dense outlined hide-details></v-text-field>
      <template v-else>{{ row.label }}</template>
    </div>
  </div>
</template>

<script>
// Until the server has heard every change, the controls show `ahead`, so that none jumps back.
module.exports = {
  data() {
    return {
      ahead: {}, said: 0, unsent: null,
      typed: {}, frozen: {},  // a box keeps its text while it has the focus, whatever a model sets
      held: null, touch: null, drag: 0, dragEnded: true, repeats: false,
    };
  },
  watch: {
    state() {
      if (this.state.heard < this.said) return;
      if (this.unsent) this.set(this.unsent, this.ahead[this.unsent], this.drag);
      else this.ahead = {};
    },
  },
  methods: {
    text(row) {
      return row.key in this.ahead ? this.ahead[row.key] : row.text;
    },
    inBox(row) {
      return {[row.key]: this.text(row), ...this.frozen, ...this.typed}[row.key];
    },
    number(row) {
      const ahead = parseFloat(this.ahead[row.key]);
      if (isFinite(ahead)) return ahead;
      const follows = row.key === "D_across" && !row.text.trim();
      return follows ? this.number(this.state.rows.find(each => each.key === "D")) : row.value;
    },
    span(row) {
      if (row.stops) return [0, row.stops.length - 1, 1];
      // A value that was typed beyond an end stretches the slider, until the user lets go of it.
      if (this.held && this.held.key === row.key) return this.held.span;
      const [low, high, step] = row.span;
      const value = row.pending || Math.abs(row.value) > 1e299 ? low : row.value;
      return [value < low ? Math.floor(value / step) * step : low, Math.max(high, value), step];
    },
    position(row) {
      const value = this.number(row);
      return row.stops ? row.stops.filter(stop => stop < value).length : value;
    },
    // A browser moves the knob as soon as a finger lands, even if the finger then scrolls. So a
    // touch acts only once it has gone sideways, or has ended as a tap.
    touchStart(event) {
      this.touch = {x: event.touches[0].clientX, y: event.touches[0].clientY, way: null, at: null};
    },
    touchMove(event) {
      if (!this.touch || this.touch.way) return;
      const {clientX, clientY} = event.touches[0];
      const [dx, dy] = [Math.abs(clientX - this.touch.x), Math.abs(clientY - this.touch.y)];
      if (Math.max(dx, dy) > 8) this.touch.way = dx > dy ? "sideways" : "scrolls";
    },
    touchEnd(row) {
      const touch = this.touch;
      if (touch && !touch.way && touch.at !== null) this.slideTo(row, touch.at, true);
      setTimeout(() => this.touch === touch && (this.touch = null));  // its `change` is still to come
    },
    slide(row, event, isLast) {
      const at = Number(event.target.value);
      if (!this.touch || this.touch.way === "sideways") return this.slideTo(row, at, isLast);
      if (!isLast) this.touch.at = at;
      event.target.value = this.position(row);
    },
    slideTo(row, at, isLast) {
      this.held = {key: row.key, span: this.span(row)};
      if (this.dragEnded && !this.repeats) this.drag++;
      this.dragEnded = isLast;
      const text = String(row.stops ? row.stops[at] : Number(at.toPrecision(12)));
      // In a drag, one value at a time is on its way, and only the newest waits.
      if (isLast || this.state.heard >= this.said) return this.set(row.key, text, this.drag);
      this.$set(this.ahead, (this.unsent = row.key), text);
    },
    commit(row) {
      if (row.key in this.typed) this.set(row.key, this.typed[row.key]);
      this.$delete(this.typed, row.key);
      this.frozen = {};
    },
    set(key, text, drag = null) {
      this.unsent = null;
      this.said = Math.max(this.said, this.state.heard) + 1;
      this.$set(this.ahead, key, text || "");
      this.say(["change", key, text || "", this.said, drag]);
    },
  },
};
</script>
