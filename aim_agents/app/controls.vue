<template>
  <div v-if="state" class="aim-controls">
    <v-select label="Preset" :items="state.presets" :value="state.preset" class="aim-preset"
      @input="name => name && say(['preset', name])" :menu-props="{maxHeight: 560}"
      dense outlined hide-details></v-select>
    <div v-for="row in state.rows" :key="row.key" :data-key="row.key"
      :class="['aim-' + row.kind, {'aim-changed': row.pending}]">
      <template v-if="row.kind === 'slider'">
        <span><b>{{ row.label }}</b> {{ row.meaning }}</span>
        <input type="range" :aria-label="(row.label + ' ' + row.meaning).trim()"
          :min="span(row)[0]" :max="span(row)[1]" :step="span(row)[2]" :value="position(row)"
          :aria-valuenow="number(row)" :aria-valuetext="text(row)"
          @input="slide(row, $event, false)" @change="slide(row, $event, true)" @blur="held = null">
        <input type="text" :aria-label="row.label" :value="row.key in typed ? typed[row.key] : text(row)"
          @input="$set(typed, row.key, $event.target.value)"
          @keydown.enter="commit(row)" @blur="commit(row)">
      </template>
      <v-select v-else-if="row.kind === 'select'" :label="row.label" :items="row.items"
        :value="text(row)" @change="value => set(row.key, value)" :menu-props="{maxHeight: 560}"
        dense outlined hide-details></v-select>
      <v-checkbox v-else-if="row.kind === 'check'" :label="row.label" :input-value="text(row) === 'True'"
        @change="on => set(row.key, on ? 'True' : 'False')" dense hide-details></v-checkbox>
      <v-text-field v-else-if="row.kind === 'entry'" :label="row.label"
        :value="row.key in typed ? typed[row.key] : text(row)"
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
    return {ahead: {}, typed: {}, said: 0, unsent: null, held: null};
  },
  watch: {
    state() {
      if (this.state.heard < this.said) return;
      if (this.unsent) this.set(this.unsent, this.ahead[this.unsent]);
      else this.ahead = {};
    },
  },
  methods: {
    text(row) {
      return row.key in this.ahead ? this.ahead[row.key] : row.text;
    },
    number(row) {
      const ahead = parseFloat(this.ahead[row.key]);
      return isFinite(ahead) ? ahead : row.value;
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
    slide(row, event, isLast) {
      this.held = {key: row.key, span: this.span(row)};
      const at = Number(event.target.value);
      const text = String(row.stops ? row.stops[at] : Number(at.toPrecision(12)));
      // In a drag, one value at a time is on its way, and only the newest waits.
      if (isLast || this.state.heard >= this.said) return this.set(row.key, text);
      this.$set(this.ahead, (this.unsent = row.key), text);
    },
    commit(row) {
      if (row.key in this.typed) this.set(row.key, this.typed[row.key]);
      this.$delete(this.typed, row.key);
    },
    set(key, text) {
      this.unsent = null;
      this.said = Math.max(this.said, this.state.heard) + 1;
      this.$set(this.ahead, key, text || "");
      this.say(["change", key, text || "", this.said]);
    },
  },
};
</script>
