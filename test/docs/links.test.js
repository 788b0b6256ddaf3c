import { existsSync, readFileSync, readdirSync } from 'node:fs';
import test from 'ava';

const ROOT = new URL('../../', import.meta.url);
const DOCS = readdirSync(new URL('docs', ROOT))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);
const proseOf = (url) => readFileSync(url, 'utf8').replace(/^```[^]*?^```/gm, '');
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

test('every link in the manual leads to a file and a heading', (t) => {
  const broken = ['README.md', 'CONTRIBUTING.md', ...DOCS].flatMap((page) => {
    const here = new URL(page, ROOT);
    const links =
      proseOf(here)
        .replace(/`[^`\n]*`/g, '')
        .match(/(?<=\]\()(?!https?:)[^)\s]+(?=\))/g) ?? [];
    const isBroken = (link) => {
      const target = new URL(link, here);
      if (!existsSync(target)) return true;
      return (
        target.hash !== '' &&
        !proseOf(target)
          .match(/(?<=^#+ ).*/gm)
          .map(anchorOf)
          .includes(target.hash.slice(1))
      );
    };
    return links.filter(isBroken).map((link) => `${page}: ${link}`);
  });
  t.deepEqual(broken, []);
});

test('the README names every page', (t) => {
  const readme = proseOf(new URL('README.md', ROOT));
  t.deepEqual(
    DOCS.filter((page) => !readme.includes(`(${page})`)),
    [],
  );
});
