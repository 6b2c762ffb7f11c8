<ForceField>
  <Info>
    <Reference>Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023).</Reference>
  </Info>
  <AtomTypes>
    <Type name="acetonitrile-C1" element="C" mass="12.01078" class="acetonitrile-C1" />
    <Type name="acetonitrile-C2" element="C" mass="12.01078" class="acetonitrile-C2" />
    <Type name="acetonitrile-N3" element="N" mass="14.00672" class="acetonitrile-N3" />
    <Type name="acetonitrile-H4" element="H" mass="1.007947" class="acetonitrile-H4" />
  </AtomTypes>
  <Residues>
    <Residue name="CCN">
      <Atom name="C1" type="acetonitrile-C1" />
      <Atom name="C2" type="acetonitrile-C2" />
      <Atom name="N3" type="acetonitrile-N3" />
      <Atom name="H4" type="acetonitrile-H4" />
      <Atom name="H5" type="acetonitrile-H4" />
      <Atom name="H6" type="acetonitrile-H4" />
      <Bond atomName1="C1" atomName2="C2" />
      <Bond atomName1="C2" atomName2="N3" />
      <Bond atomName1="C1" atomName2="H4" />
      <Bond atomName1="C1" atomName2="H5" />
      <Bond atomName1="C1" atomName2="H6" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="acetonitrile-C1" type2="acetonitrile-C2" length="0.1461040257" k="251111.4048" />
    <Bond type1="acetonitrile-C1" type2="acetonitrile-H4" length="0.1093978892" k="299455.7843" />
    <Bond type1="acetonitrile-C2" type2="acetonitrile-N3" length="0.1166317608" k="1113337.833" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="acetonitrile-C1" type2="acetonitrile-C2" type3="acetonitrile-N3" angle="3.141592654" k="416.6699532" />
    <Angle type1="acetonitrile-C2" type2="acetonitrile-C1" type3="acetonitrile-H4" angle="1.918831996" k="559.2803824" />
    <Angle type1="acetonitrile-H4" type2="acetonitrile-C1" type3="acetonitrile-H4" angle="1.890878968" k="306.8186246" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce />
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="acetonitrile-C1" charge="-0.045" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="acetonitrile-C2" charge="0.2087" sigma="0.3399669508" epsilon="0.87864" />
    <Atom type="acetonitrile-N3" charge="-0.3758" sigma="0.3206876024" epsilon="0.7016212989" />
    <Atom type="acetonitrile-H4" charge="0.0707" sigma="0.2644543413" epsilon="0.06602135608" />
  </NonbondedForce>
</ForceField>
