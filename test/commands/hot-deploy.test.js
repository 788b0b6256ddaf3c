import test from 'ava';
import { startDeployment } from '../support/deploy.js';
import { runH2o } from '../support/h2o.js';

test("it prints check-config's code frames", async (t) => {
  const { conf, configure, deploy } = await startDeployment(t);
  configure({ 'max-conections': 5, 'crash-handler': 'x' });
  const [deployed, checked] = await Promise.all([deploy(), runH2o(['check-config', conf])]);
  const frames = checked.stderr.slice(0, checked.stderr.lastIndexOf('\n') + 1);
  t.regex(frames, /\| +"max-conections": 5,\n +\| +\^{16}\n[^]*warning/);
  t.deepEqual([deployed.exitCode, deployed.stderr], [78, `${frames}h2o: not deployed: the configuration has errors`]);
});
