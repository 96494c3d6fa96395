export const MARKUP = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>netrex</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/page.css">
<script type="module" src="/page.js"></script>
<header>
  <h1>netrex</h1>
  <p id="link" role="status"></p>
  <p id="problem" role="alert"></p>
</header>
<form id="login" class="card row" hidden>
  <label>Token <input name="token" type="password" required autocomplete="off"></label>
  <button class="main">Sign in</button>
</form>
<div id="app" hidden>
  <nav aria-labelledby="forwards-title">
    <h2 id="forwards-title" tabindex="-1">Forwards</h2>
    <ul id="forwards"></ul>
    <details id="creation">
      <summary>New forward</summary>
      <form id="create">
        <label>Name <input name="name" required></label>
        <label>Listen <input name="listen" required placeholder="5433"></label>
        <label>Target <input name="target" required placeholder="localhost:5432"></label>
        <button class="main">Create</button>
      </form>
    </details>
  </nav>
  <p id="nothing" class="card quiet">There are no forwards yet.</p>
  <main id="forward" hidden>
    <section class="card wide">
      <div class="row">
        <h2 id="name"></h2>
        <code id="route" class="quiet grow"></code>
        <button id="toggle"></button>
        <button id="delete">Delete</button>
      </div>
      <div class="row legend">
        <span class="up">Up <b id="rate-up"></b></span>
        <span class="down">Down <b id="rate-down"></b></span>
        <span id="scale" class="quiet grow end"></span>
      </div>
      <svg viewBox="0 0 600 100" preserveAspectRatio="none" role="img"
           aria-label="Rates over the last minute">
        <path class="grid" d="M0 1H600M0 50H600M0 99H600"/>
        <polyline id="line-down" class="down"/>
        <polyline id="line-up" class="up"/>
      </svg>
    </section>
    <section class="card" aria-labelledby="faults-title">
      <div class="row">
        <h3 id="faults-title" class="grow" tabindex="-1">Faults</h3>
        <button id="clear">Remove all</button>
      </div>
      <div id="faults"></div>
      <form id="add" class="row">
        <select name="direction" aria-label="Direction">
          <option value="">both ways<option value="up:">up<option value="down:">down
        </select>
        <select name="kind" aria-label="Kind"></select>
        <input name="setting" class="grow" aria-label="Value" aria-describedby="hint">
        <button class="main">Add</button>
      </form>
      <p id="hint" class="quiet"></p>
    </section>
    <section class="card" aria-labelledby="connections-title">
      <h3 id="connections-title" tabindex="-1">Connections <span id="count" class="quiet"></span></h3>
      <div class="scroll">
        <table>
          <thead><tr><th>Client<th class="end">Age<th class="end">Up<th class="end">Down<td>
          <tbody id="connections">
        </table>
      </div>
    </section>
    <section class="card wide" aria-labelledby="traffic-title">
      <div class="row">
        <h3 id="traffic-title" class="grow" tabindex="-1">Traffic</h3>
        <label><input id="hex" type="checkbox"> Hex</label>
        <label><input id="inspect" type="checkbox"> Inspect</label>
      </div>
      <p id="traffic-note" class="quiet"></p>
      <div id="inspector" hidden>
        <ul id="entries" class="scroll"></ul>
        <div id="detail" class="scroll" tabindex="0" role="region" aria-label="Details"></div>
      </div>
    </section>
  </main>
</div>
</html>
`;
