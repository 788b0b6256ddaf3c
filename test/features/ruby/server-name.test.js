import { checkEngine, inBothEngines, showing } from '../../support/ruby.js';
import { startSite } from '../../support/site.js';

inBothEngines(({ engine, test }) => {
  test('SERVER_NAME is never a wildcard', async (t) => {
    const hosts = { '*.example.test': { paths: { '/': showing('env["SERVER_NAME"]') } } };
    const config = { hosts, 'mruby.compile': engine === 'compiled' };
    await checkEngine({ listen: 0, ...config }, engine);
    const site = await startSite(t, config);
    t.is((await site.get('/', { headers: { host: 'shop.example.test:81' } })).text, 'shop.example.test');
    t.is((await site.get('/', { headers: { host: 'other.test' } })).text, 'example.test');
  });
});
