import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { ownManifest } from '../own-manifest.ts';

const ownRoot = resolve(fileURLToPath(new URL('../../..', import.meta.url)));

/** How a project in `folder` gets this very Stateroom, which may have come from a tarball or from git. */
export function ownSpecifier(folder: string, root: string = ownRoot): string {
  // A link to a checkout would bring the checkout's own copy of MikroORM.
  if (existsSync(join(root, '.git'))) return `git+${pathToFileURL(root).href}`;
  // npx, too, installs into a folder whose package.json says what it was asked for.
  const installer = dirname(dirname(root));
  const path = join(installer, 'package.json');
  const isListed = basename(dirname(root)) === 'node_modules' && existsSync(path);
  const { dependencies, devDependencies } = isListed ? JSON.parse(readFileSync(path, 'utf8')) : ({} as never);
  const specifier: string = dependencies?.stateroom ?? devDependencies?.stateroom ?? `^${ownManifest.version}`;
  if (!specifier.startsWith('file:')) return specifier;
  return `file:${relative(folder, resolve(installer, specifier.slice('file:'.length))).replaceAll('\\', '/')}`;
}
