// "What does my program need?": the menus, and what they redraw.
{
  const [form, sweepForm] = [byId("question"), byId("sweep-form")];
  const effectTables = [...document.querySelectorAll(".effects")];
  const varied = numbered(data.axes).filter(([, axis]) => data.kept[axis].length > 1);
  const subjectMenu = addMenu(form, "benchmark", "program", numbered(data.subjects.map((subject) => subject.title)));
  const mapMenus = ["map across", "map up"].map((label, index) => addMenu(form, label, `map-axis-${index}`, varied));
  const levelMenus = data.axes.map((name, axis) =>
    addMenu(form, name, `level-${axis}`, data.kept[axis].map((level) => [data.levels[axis][level], level])));
  const sweepMenu = addMenu(sweepForm, "across the levels of", "sweep-axis", varied.length ? varied : [[data.axes[0], 0]]);
  const counterMenu = addMenu(sweepForm, "counter", "sweep-counter", numbered(data.counters));

  function choose(context) {
    context.forEach((level, axis) => (levelMenus[axis].value = level));
    draw();
  }

  function showSubject() {
    effectTables.forEach((table, index) => (table.hidden = index !== Number(subjectMenu.value)));
    sweepMenu.value = effectTables[subjectMenu.value].dataset.leading;
    if (!sweepMenu.value) sweepMenu.selectedIndex = 0;
  }

  async function draw() {
    const subject = data.subjects[subjectMenu.value];
    const estimateOf = await estimatesOf(subject);
    if (subject !== data.subjects[subjectMenu.value]) return;
    const context = levelMenus.map((menu) => Number(menu.value));
    const view = { subject, estimateOf, context, ...answerDeadline(subject, estimateOf, choose) };
    if (varied.length > 1) drawMap(view, ...mapMenus.map((menu) => Number(menu.value)), choose);
    // With one axis, the curve of the execution time is the whole map, and takes its place.
    drawSweep(view, Number(sweepMenu.value), Number(counterMenu.value), byId(varied.length > 1 ? "sweep" : "map"));
  }

  form.addEventListener("change", ({ target }) => {
    if (target === subjectMenu) showSubject();
    if (mapMenus.includes(target) && mapMenus[0].value === mapMenus[1].value) {
      mapMenus.find((menu) => menu !== target).selectedIndex = target.selectedIndex ? 0 : 1;
    }
    draw();
  });
  sweepForm.addEventListener("change", draw);
  byId("deadline").addEventListener("input", draw);
  byId("deadline-form").addEventListener("submit", (event) => event.preventDefault());

  for (const menu of [...mapMenus, ...levelMenus, sweepMenu, counterMenu]) menu.parentElement.hidden = menu.length < 2;
  mapMenus[1].selectedIndex = 1;
  showSubject();
  choose(data.kept.map((levels) => levels.at(-1)));
}
