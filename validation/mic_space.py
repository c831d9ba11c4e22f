"""How often NESOI matches a simulated dipole to a network, by the distance between them.

The dipoles lie in a layered sphere, which is not the head model that NESOI uses.
"""

import numpy as np

from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.eeg.source_space import template_gains
from eegfmri_app.methods.mic.nesoi import Nesoi
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.simulate import paradigms, scalp

if __name__ == "__main__":
    grid, gains = template_gains(template_positions(scalp.CHANNELS))
    rng, points = np.random.default_rng(1), grid.coordinates()
    depth = np.linalg.norm(points - (0, -18, 10), axis=1)
    cortex, shares, distances = points[(depth > 40) & (depth < 65) & (points[:, 2] > 0)], [], []
    for _ in range(30):
        places = rng.choice(cortex, 12)  # the first six have a network
        model = Nesoi(gains, points, 1.0 * (np.linalg.norm(points - places[:6, None], axis=2) < 14))
        fields = scalp.patterns(
            [paradigms.Dipole(p, rng.standard_normal(3), None) for p in places]
        ).T
        fields += 0.05 * fields.std() * rng.standard_normal(fields.shape)
        shares.append([model.image(each).shares for each in fields])
        distances.append(np.linalg.norm(places[:, None] - places[:6], axis=2))
    matched, apart = np.array(shares) >= MicSettings().spatial_share, np.array(distances)
    for low, high in ((0, 1), (1, 30), (30, 200)):
        own = matched[(apart >= low) & (apart < high)]
        print(f"{low} to {high} mm: {own.mean():.1%} of {len(own)}")
