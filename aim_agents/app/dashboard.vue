<template>
  <div v-if="state" class="aim-main">
    <div class="aim-screen">
      <div class="aim-head">
        <span class="aim-time">t = {{ frame ? frame.time : 0 }}</span>
        <div class="aim-about">
          <span>{{ state.watch }}</span>
          <span class="aim-facts">{{ state.facts }}</span>
        </div>
        <div class="aim-buttons">
          <button @click="$refs.guide.scrollIntoView({behavior: 'smooth'})">What is this?</button>
          <button @click="say(['csv'])">CSV</button>
        </div>
      </div>
      <div class="aim-messages">
        <div v-for="kind in ['error', 'info']" :key="kind" :class="'aim-' + kind + 's'">
          <v-alert v-for="[, words] in state.messages.filter(each => each[0] === kind)" :key="words"
            :type="kind" text dense>{{ words }}</v-alert>
        </div>
      </div>
      <div v-if="frame" :class="['aim-pictures', 'aim-with-' + frame.panels[0].name]">
        <div v-for="(panel, k) in frame.panels" :key="panel.name" :class="['aim-panel', 'aim-' + panel.name]">
          <div class="aim-title" v-html="panel.title"></div>
          <div class="aim-room">
            <div :class="['aim-box', k ? '' : brushStyle]" :style="panel.style"
              v-on="k ? {} : {pointerdown: press, pointermove: move, lostpointercapture: lift}">
              <img v-if="panel.picture" :src="panel.picture" :alt="panel.name" decoding="sync">
              <div v-html="panel.drawing"></div>
            </div>
          </div>
          <div v-if="!k" class="aim-brush" role="group" aria-label="Brush">
            Brush
            <button v-for="(name, each) in tools" :key="each" :aria-pressed="String(each === tool)"
              @click="tool = each; chosen = true">{{ name }}</button>
          </div>
        </div>
      </div>
    </div>
    <div v-once class="aim-guide" ref="guide">
      <div>
        <h3>The model</h3>
        <p>Each particle has a spin s, + or −. It hops more often the way that its spin points, and
          flips to agree with the others on its site. That is enough for a gas, for flocks that
          travel and turn, and for asters: peaks in which + and − block each other.</p>
      </div>
      <div>
        <h3>The symbols</h3>
        <dl>
          <dt>β</dt><dd>1/temperature: how strongly spins align</dd>
          <dt>W, ω₀</dt><dd>the rate of a flip, and its scale</dd>
          <dt>D, ε</dt><dd>hops go forward at <span>D(1 + ε)</span>, back at <span>D(1 − ε)</span></dd>
          <dt>ρ, m</dt><dd>a site's particles, and the sum of their spins</dd>
          <dt>L, ρ₀</dt><dd>the sites in a lane, and the mean of ρ</dd>
        </dl>
      </div>
      <div>
        <h3>Three things to try</h3>
        <ol>
          <li>Choose Flock, and drag β from 2 to 6. It freezes into asters. Can you melt them?</li>
          <li>Lower ε to 0, so that spins no longer steer. What is left of the flock?</li>
          <li>Brush over the front of a flock. How much must you reverse to turn it round?</li>
        </ol>
      </div>
    </div>
    <div v-if="frame" class="aim-python">
      <h3>The same run in Python <button @click="copy">{{ copied ? "Copied" : "Copy" }}</button></h3>
      <pre ref="python" tabindex="0" @pointerdown="pressed = Date.now()">{{ python }}</pre>
    </div>
  </div>
</template>

<script>
module.exports = {
  data() {
    return {
      tools: {off: "Off", reverse: "Reverse", block: "Obstacle", erase: "Erase"},
      tool: matchMedia("(pointer: coarse)").matches ? "off" : "reverse",
      chosen: false,  // until then a finger scrolls the page, on any screen
      last: null, drag: Date.now(),
      python: "", pressed: 0, copied: false,
    };
  },
  computed: {
    brushStyle() {
      return {"aim-brushing": this.tool !== "off", "aim-brushing-by-touch": this.tool !== "off" && this.chosen};
    },
  },
  mounted() {
    this.answer();
    this.showScript();
    document.querySelectorAll(".v-app-bar button").forEach(button => (button.title =
      button.matches(".v-app-bar__nav-icon") ? "Show or hide the controls" : "Light or dark"));
    document.addEventListener("selectionchange", this.showScript);
  },
  destroyed() {
    document.removeEventListener("selectionchange", this.showScript);
  },
  watch: {
    frame() {
      this.showScript();
      // A hidden tab paints nothing, and answers once when it is shown again.
      cancelAnimationFrame(this.painting);
      this.painting = requestAnimationFrame(this.answer);
    },
  },
  methods: {
    answer() {
      this.say(["painted", this.frame ? this.frame.number : 0]);
    },
    // The point of the picture, as `aim_agents.app.brush.Move` has it. Near a ring's middle, none.
    point(event) {
      const box = event.currentTarget.getBoundingClientRect();
      const [x, y] = [event.clientX - box.left, box.bottom - event.clientY];
      if (this.frame.panels[0].name === "map") return [x / box.width, y / box.height];
      const [right, up] = [x - box.width / 2, y - box.height / 2];
      const radius = 2 * Math.hypot(right, up) / Math.min(box.width, box.height);
      return radius > 0.4 && (this.last || radius < 1.05) ? [Math.atan2(right, up) / 2 / Math.PI, 0] : null;
    },
    press(event) {
      const mayPaint = this.tool !== "off" && (this.chosen || event.pointerType !== "touch");
      if (!mayPaint || event.button || !event.isPrimary || !(this.last = this.point(event))) return;
      event.currentTarget.setPointerCapture(event.pointerId);
      this.say(["brush", this.tool, ++this.drag, this.last, this.last]);
    },
    move(event) {
      const point = this.last && event.isPrimary && this.point(event);
      if (!point) return;
      this.say(["brush", this.tool, this.drag, this.last, point]);
      this.last = point;
    },
    lift() {
      this.last = null;
    },
    script() {
      return this.frame ? this.head + this.frame.tail : "";
    },
    // New text would clear a selection, so the script holds still while there is one.
    showScript() {
      const selection = getSelection(), pre = this.$refs.python;
      const isSelected = pre && !selection.isCollapsed && selection.containsNode(pre, true);
      if (!isSelected && Date.now() > this.pressed + 500) this.python = this.script();
    },
    async copy() {
      this.python = this.script();
      try {
        await navigator.clipboard.writeText(this.python);
        this.copied = true;
      } catch {  // a page from another machine has no clipboard of this kind
        getSelection().selectAllChildren(this.$refs.python);
        this.copied = document.execCommand("copy");
      }
      setTimeout(() => (this.copied = false), 1500);
    },
    jupyter_save(name, text) {
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob([text], {type: "text/csv"}));
      link.download = name;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    },
  },
};
</script>
