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
      <v-alert v-for="[kind, words] in state.messages" :key="words" :type="kind" text dense>{{ words }}</v-alert>
      <div v-if="frame" :class="['aim-pictures', 'aim-with-' + frame.panels[0].name]">
        <div v-for="panel in frame.panels" :key="panel.name" :class="['aim-panel', 'aim-' + panel.name]">
          <div class="aim-title" v-html="panel.title"></div>
          <div class="aim-room">
            <div class="aim-box" :style="panel.style">
              <img v-if="panel.picture" :src="panel.picture" :alt="panel.name" decoding="sync">
              <div v-html="panel.drawing"></div>
            </div>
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
          <li>Choose Traffic jam, and raise the capacity until the jam gives way.</li>
        </ol>
      </div>
    </div>
    <div v-if="frame" class="aim-python">
      <h3>The same run in Python</h3>
      <pre>{{ frame.python }}</pre>
    </div>
  </div>
</template>

<script>
module.exports = {
  mounted() {
    this.answer();
  },
  watch: {
    frame() {
      // A hidden tab paints nothing, and answers once when it is shown again.
      cancelAnimationFrame(this.painting);
      this.painting = requestAnimationFrame(this.answer);
    },
  },
  methods: {
    answer() {
      this.say(["painted", this.frame ? this.frame.number : 0]);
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
