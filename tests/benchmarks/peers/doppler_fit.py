"""Times Doppler's fit of one apVisit file. It runs in an environment of its own."""

import json
import sys
import time

import doppler

times = []
for _ in range(2):
    began = time.process_time()
    spectrum = doppler.read(sys.argv[1])
    spectrum.bc = spectrum.head["BC"]  # or it would look up the observatory online
    result = doppler.fit(spectrum)[0]
    times.append(time.process_time() - began)
print(json.dumps({"fit": min(times), "rv": float(result["vhelio"][0])}))
