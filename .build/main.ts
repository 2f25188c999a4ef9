import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { BROWSER_MANIFEST, bundleForBrowsers } from './browser.js';
import { bundleModules, bundleVendors, filesOf, toCommonJs } from './bundles.js';
import { writeDeclarations } from './declarations.js';
import { writeFiles } from './files.js';
import { ROOT, updateManifest } from './manifest.js';
import { noticesFor } from './notices.js';
import { shareBetweenCopies } from './sharing.js';
import { showToTracers } from './tracing.js';

// Builds into dist/, or into the folder that is named. docs/architecture.md describes the result.

async function writeCode(folder: string): Promise<void> {
  const [chunks, vendors, browser] = await Promise.all([
    bundleModules(),
    bundleVendors(),
    bundleForBrowsers(),
  ]);
  const { 'cli/main.js': command, ...library } = filesOf(chunks);
  const modules = shareBetweenCopies(library);
  await writeFiles(folder, {
    'cli/main.js': command,
    ...showToTracers({ ...modules, ...(await toCommonJs(modules)) }),
    ...filesOf(vendors),
    ...filesOf(browser),
    ...BROWSER_MANIFEST,
    'THIRD-PARTY-NOTICES.txt': noticesFor([...chunks, ...vendors]),
  });
}

const folder = process.argv[2] ?? join(ROOT, 'dist');
if (process.argv[2] === undefined) await rm(folder, { recursive: true, force: true });
await updateManifest();
await Promise.all([writeDeclarations(folder), writeCode(folder)]);
